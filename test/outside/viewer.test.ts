import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, expect, it, onTestFinished, vi } from "vitest";
import { launchBrowser } from "../../scripts/browser.ts";
import { recordSample, recordTeam, SAMPLE_PACKAGE } from "../../scripts/sample-run.ts";
import { anchorTo, newAuthority } from "../support/attesters.ts";
import { builtCommandIn, serveProcess, start } from "../support/cli.ts";
import { encoded, fixture, fixturePath, flipped, key } from "../support/files.ts";
import { call, capture, entriesOf, exported, metadata, step } from "../support/history.ts";
import { fixture as otlpFixture, post } from "../support/otlp.ts";
import { newServer, newStore, scratch, sql } from "../support/stores.ts";
import { calling, result, system, talk, user } from "../support/talk.ts";

const browser = await launchBrowser();
afterAll(() => browser.close());

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const HOSTILE = "</script><img src=x onerror=alert(1)>";
const SVG = '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(2)"><script>alert(3)</script></svg>';

/** A page on which any dialog, error, breach of its policy or outside request fails the test. */
async function visit(url, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1200, height: 760 }, ...options });
  const [page, trouble, requests] = [await context.newPage(), [], []];
  page.on("dialog", (dialog) => trouble.push(`dialog ${dialog.message()}`) && dialog.dismiss());
  page.on("pageerror", (error) => trouble.push(error.message));
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && trouble.push(message.text()));
  page.on("request", (request) => requests.push(request));
  onTestFinished(async () => {
    await context.close();
    const own = url.startsWith("file:") ? url.split("#")[0] : new URL(url).origin;
    expect([
      ...trouble,
      ...requests
        .map((request) => request.url())
        .filter((each) => !/^(?:blob|data):/.test(each) && !each.startsWith(own)),
    ]).toEqual([]);
  });
  await page.goto(url);
  const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  return {
    page,
    sees,
    requests,
    row: (text) => page.locator(".scroller a", { hasText: text }).first(),
    tab: (name) => page.getByRole("navigation").getByRole("link", { name }).click(),
    press: (name) => page.getByRole("button", { name }).first().click(),
    /** THREADSEAL_SCREENSHOTS names a folder that gets a picture of each view that is checked. */
    async check(name) {
      await page.locator(".loading").first().waitFor({ state: "detached" });
      if (process.env.THREADSEAL_SCREENSHOTS)
        await page.screenshot({ path: join(process.env.THREADSEAL_SCREENSHOTS, `${name}.png`) });
      const { violations } = await page.evaluate(`${AXE}; axe.run({ preload: false })`);
      const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
      expect(serious.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].html.slice(0, 150)}`)).toEqual([]);
    },
    async drop(name, bytes) {
      const dataTransfer = await page.evaluateHandle(
        ([fileName, values]) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([Uint8Array.from(values)], fileName));
          return transfer;
        },
        [name, [...bytes]],
      );
      await page.dispatchEvent("body", "drop", { dataTransfer });
    },
  };
}

async function viewing(cwd, args, env = {}) {
  const child = start(cwd, ["view", ...args], env);
  onTestFinished(() => child.kill() && once(child, "close"));
  return String((await once(child.stdout, "data"))[0]).trim();
}

async function sampleStore() {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  const store = await newStore();
  await recordSample(store.folder, store.client, 0.02);
  return store;
}

async function reportOf(bytes, ...flags) {
  const folder = scratch();
  writeFileSync(join(folder, "trip.tseal"), bytes);
  writeFileSync(join(folder, "key.pem"), key.publicKey);
  expect((await builtCommandIn(folder)("view", "trip.tseal", "-o", "report.html", ...flags)).code).toBe(0);
  return { url: pathToFileURL(join(folder, "report.html")).href, size: statSync(join(folder, "report.html")).size };
}

it("shows a store that needs a token, which never reaches the page", async () => {
  const { folder, client } = await sampleStore();
  const { token } = await client.createToken({ name: "viewer", scope: "read" });
  const server = await newServer({ folder, requireToken: true });
  const url = await viewing(scratch(), ["--url", server.url], { THREADSEAL_TOKEN: token });
  const { page, sees, check, row, tab, press, requests } = await visit(url);
  await sees("1 package");
  await check("packages");
  await page.getByRole("link", { name: SAMPLE_PACKAGE }).click();
  await sees("Verified.");
  await tab("Timeline");
  await page.locator(".scroller a").nth(5).click();
  await sees("bring a raincoat");
  await check("conversation");
  await page.getByText("3 earlier messages").click();
  await sees("You plan journeys");
  expect(await page.locator(".turn .role").allTextContents()).toEqual([
    "system",
    "user",
    "assistant",
    "tool",
    "assistant",
    "tool",
    "assistant · this call's answer",
  ]);
  await press("Raw bytes");
  await sees("POST /v1/chat/completions");
  await page.getByText("Log entry and proof").click();
  await sees(/Entry \d+ is under the seal/);
  await page.getByText("Sealed by key").scrollIntoViewIfNeeded();
  await check("raw-and-proof");

  await page.getByLabel("Filter by status").selectOption("failure");
  await sees("failure (429)");
  await check("failure");
  await page.getByLabel("Filter by status").selectOption("");
  await page.getByLabel("Search calls").fill("quiet coach");
  await expect.poll(() => page.locator(".scroller a").count()).toBe(2);
  await page.getByLabel("Search calls").fill("no such words");
  await sees("No executions match");
  await check("no-match");

  await tab("Revisions");
  await row("main").click();
  await check("revisions");
  await page.getByRole("link", { name: "Compare with its parent" }).click();
  await page.getByLabel("Before").fill((await client.listBranches(SAMPLE_PACKAGE)).items[0].name);
  await sees("body.messages[7].content");
  expect(await page.locator(".differences").first().locator("tbody tr").count()).toBe(1);
  await check("compare");
  await page.reload();
  await sees("in a quiet coach");

  const sent = await Promise.all(requests.map(async (request) => request.url() + JSON.stringify(request.headers())));
  expect(sent.join() + (await page.content())).not.toContain(token.slice(-20));
  const statuses = [
    fetch(`${url}api/v1/seals`, { method: "POST" }),
    fetch(`${url}api/v1/tokens`),
    fetch(`${new URL(url).origin}/api/v1/packages`),
  ];
  expect((await Promise.all(statuses)).map(({ status }) => status)).toEqual([403, 403, 404]);
});

it("keeps hostile content as text, in `serve` and in a report, and shows each kind of artifact", async () => {
  const { client, folder } = await newStore();
  const blob = async (role, bytes, mediaType) => ({
    role,
    bundleHash: (await client.captureBlob(HOSTILE, Buffer.from(bytes), { mediaType })).bundleHash,
  });
  const artifacts = [
    await capture(
      client,
      { [HOSTILE]: HOSTILE, id: 9007199254740993n, stops: [{ name: "Flåm", days: 2 }] },
      HOSTILE,
      "payload",
    ),
    await blob("drawing.svg", SVG, "image/svg+xml"),
    await blob("page.html", "<script>alert(4)</script>", "text/html"),
    await blob("photo.png", fixture("avj/avj-wide.png"), "image/png"),
    await blob("data.bin", [0, 255, 1], "application/octet-stream"),
    await capture(
      client,
      Array.from({ length: 64 }, (_, i) => Math.sin(i)),
      HOSTILE,
      "embedding",
    ),
    await capture(client, "private", HOSTILE, "gone"),
  ];
  const { revisionHash } = await client.createRevision({ packageId: HOSTILE, artifacts, metadata: metadata(HOSTILE) });
  await client.recordExecution(
    call({ packageId: HOSTILE, revisionHash, model: HOSTILE, inputArtifacts: [artifacts[0]] }),
  );
  await client.eraseArtifact(HOSTILE, artifacts[6].bundleHash, { reason: HOSTILE });
  const served = await serveProcess(scratch(), "--data", folder);
  for (const url of [served.url, (await reportOf(await exported(client, HOSTILE))).url]) {
    const { page, sees, check, row, tab } = await visit(url);
    if (url === served.url) await page.getByRole("link", { name: HOSTILE }).click();
    await sees(url === served.url ? "Verified." : "signer is unknown");
    await sees(/^9007199254740993$/);
    await sees(`"${HOSTILE}"`);
    await check("step");
    await tab("Revisions");
    expect(await page.getByRole("heading", { level: 2 }).textContent()).toBe(HOSTILE);
    await tab("Artifacts");
    for (const [role, text] of [
      ["drawing.svg", SVG],
      ["page.html", "<script>alert(4)"],
      ["embedding", "1 × 64 dimensions"],
      ["gone", "removed on purpose"],
      ["data.bin", "neither text nor"],
    ]) {
      await row(role).click();
      await sees(text);
      await check(`artifact-${role}`);
    }
    const [saved] = await Promise.all([
      page.waitForEvent("download"),
      page.getByRole("button", { name: "Download 3 B" }).click(),
    ]);
    expect([...readFileSync(await saved.path())]).toEqual([0, 255, 1]);
    expect(await page.locator("img, svg[onload], iframe").count()).toBe(0);
    await row("photo.png").click();
    await expect
      .poll(() => page.getByAltText("The picture photo.png").evaluate((image) => image.naturalWidth))
      .toBe(24);
  }
});

it("writes a report that judges its own file and any that is dropped on it", async () => {
  const [first, second] = [await sampleStore(), await newStore()];
  await second.client.importContainer(await exported(first.client, SAMPLE_PACKAGE), { trust: [first.pem] });
  const file = await exported(second.client, SAMPLE_PACKAGE);
  const { url, size } = await reportOf(file);
  expect(size - (file.length * 4) / 3).toBeLessThan(600_000);
  const { page, sees, check, press, drop, row } = await visit(url, { offline: true });
  await sees("Intact, but the signer is unknown.");
  await press("Trust a key");
  await page.getByLabel("Paste a public key").fill("not a key");
  await press("Trust it");
  await sees("is not an Ed25519 public key");
  await check("unknown-signer");
  await page.getByLabel("Paste a public key").fill(second.pem);
  await press("Trust it");
  await sees("You pasted that key.");
  await sees((await second.client.getKeys()).keys[0].fingerprint);
  expect(await page.locator(".custody li").allTextContents()).toEqual([
    expect.stringMatching(/^Came from.*trusted by the exporter/),
    expect.stringMatching(/^Exported by/),
  ]);
  await check("custody");
  const [saved] = await Promise.all([page.waitForEvent("download"), press("Save the file")]);
  expect(readFileSync(await saved.path()).equals(file)).toBe(true);

  await drop("altered.tseal", flipped(file, 3000));
  await sees("Altered or damaged.");
  await sees(/In blocks 0 to \d+/);
  await check("altered");
  await drop("notes.maif", fixture("maif/multimodal.maif"));
  await sees("A ramp of colour.");
  await row("embeddings").click();
  await sees("2 × 4 dimensions");
  await check("maif");
  await drop("notes.maif", flipped(fixture("maif/multimodal.maif"), 820));
  await sees("Block 0 does not match its hash");
  await page.locator("input[type=file]").setInputFiles(fixturePath("avj/avj-wide.avj"));
  await page.getByRole("img", { name: "A colour ramp, wider than tall" }).waitFor();
  await sees("not signed");
  await check("avj");
  await drop("page.html", Buffer.from("<script>alert(5)</script>"));
  await sees("This file cannot be read here");
  await check("unreadable");
});

it("says that a report's keys came with it, and fails a report of an altered file", async () => {
  const pack = await encoded((encoder) => encoder.addText("hello"));
  await (await visit((await reportOf(pack, "--trust", "key.pem")).url)).sees(
    /Unchanged since key .* The key came with this page/,
  );
  await (await visit((await reportOf(flipped(pack, pack.indexOf("hello")), "--trust", "key.pem")).url)).sees(
    'Block 0 ("text") does not match its hash',
  );
});

it("opens a file by keyboard, in the dark, and on a phone, with an erased piece marked", async () => {
  const { client, folder } = await sampleStore();
  for (const { entry } of (await entriesOf(client, SAMPLE_PACKAGE))
    .slice(0, 8)
    .filter((item) => item.entry.kind === "artifact"))
    if (String((await client.getArtifact(SAMPLE_PACKAGE, entry.id)).artifactBundle.payload).includes("12 June"))
      await client.eraseArtifact(SAMPLE_PACKAGE, entry.id, { reason: "asked" });
  const cwd = scratch();
  writeFileSync(join(cwd, "trip.tseal"), await exported(client, SAMPLE_PACKAGE));
  const url = await viewing(cwd, ["trip.tseal", "--data", folder]);

  const dark = await visit(`${url}#view=timeline`, { colorScheme: "dark" });
  await dark.sees("You trust that key.");
  const focused = () => dark.page.evaluate(() => document.activeElement.closest("li")?.ariaPosInSet);
  for (let presses = 0; presses < 15 && !(await focused()); presses++) await dark.page.keyboard.press("Tab");
  await dark.page.keyboard.press("End");
  await dark.sees("Your reference is K7Q2PX");
  await dark.page.keyboard.press("Home");
  await dark.page.keyboard.press("ArrowDown");
  await dark.page.keyboard.press("ArrowDown");
  await expect.poll(focused).toBe("3");
  await dark.sees("This content was erased");
  await dark.check("dark");
  await dark.tab("Compare");
  await dark.check("dark-compare");

  const { page, sees, check, tab } = await visit(`${url}#view=timeline`, { viewport: { width: 375, height: 720 } });
  await sees("Verified.");
  await check("phone-list");
  await page.locator(".scroller a").nth(5).click();
  await sees("bring a raincoat");
  await check("phone-detail");
  await page.getByRole("link", { name: "All executions" }).click();
  await tab("Compare");
  await check("phone-compare");
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
});

it("explains an empty store, a missing package, a store that needs a token, and one that was edited", async () => {
  const { client, folder } = await newStore();
  const { url } = await serveProcess(scratch(), "--data", folder);
  const { page, sees, check } = await visit(url);
  await sees("This store is empty");
  await check("empty");
  await page.goto(`${url}/#package=none`);
  await sees("The store cannot show this");
  await capture(client, "original");
  await client.seal("p");
  sql(folder, "UPDATE items SET body = replace(body, 'original', 'forged') WHERE pk LIKE 'artifact#%'");
  await page.goto(`${url}/#package=p`);
  await sees("Altered or damaged.");
  await check("edited-store");
  await client.createToken({ name: "a", scope: "read" });
  await (await visit((await serveProcess(scratch(), "--data", folder, "--require-token")).url)).sees(
    "This store needs a token",
  );
});

it("names a source's gaps, and says by when a log existed only under a root or key that the reader pastes", async () => {
  const [source, { client }] = [await newStore(), await newStore()];
  const first = await step(source.client, null, 1);
  await step(source.client, first, 2);
  const { trust } = await anchorTo(source.client);
  await source.client.anchors.now();
  await client.importContainer(await exported(source.client, "p", { revisionHash: first }), { trust: [source.pem] });
  const { page, sees, press, check } = await visit((await reportOf(await exported(client))).url);
  await press("Trust a key");
  await sees("Only a part: 2 of its 6 entries. Left out: 2 to 5.");
  await sees("Not checked: 2 anchors");
  async function paste(text) {
    await page.getByLabel("Anchors").fill(text);
    await press("Check with it");
  }
  await paste("nonsense");
  await sees("is not an Ed25519 verifier key");
  await paste((await newAuthority()).root.pem);
  await sees("is not signed under that root");
  expect(await page.getByText("existed by").count()).toBe(0);
  await paste(trust.tsaRoots[0]);
  await sees(/The 6 entries of \S+ existed by \S+, says Test clock/);
  await paste(trust.witnesses[0]);
  await sees("says witness.test");
  await check("anchors");
});

it("opens on runs, tells their conversations apart, marks the tool that failed, and compares two", async () => {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  const { client, folder } = await newStore();
  await recordTeam(folder, 0.02);
  const second = await recordTeam(folder, 0.02, "Oslo to Bodø");
  const { url } = await reportOf(await exported(client, SAMPLE_PACKAGE));
  const { cost } = (await client.runs.list().next()).value;
  for (const [colorScheme, width] of [
    ["light", 1200],
    ["dark", 1200],
    ["light", 375],
    ["dark", 375],
  ]) {
    const { page, sees, check } = await visit(url, { colorScheme, viewport: { width, height: 760 } });
    await sees(`$${cost.toFixed(4)}`);
    await page.getByText("Tokens and cost of these 2 runs").click();
    await check(`runs-${colorScheme}-${width}`);
    await page.locator(".runs a").last().click();
    await sees("3 calls, 1 failed");
    expect((await page.locator(".heading").allTextContents()).map((title) => title.split(" · ")[0])).toEqual([
      "You find trains.",
      "You forecast the weather.",
      "You book hotels.",
      "You write short itineraries.",
    ]);
    expect(await page.locator(".step.bad bdi").allTextContents()).toEqual([
      "find_hotel",
      "Error: the hotel service is down",
    ]);
    await check(`waterfall-${colorScheme}-${width}`);
    await page.locator(".step.bad").click();
    await sees("This tool ran inside the program");
    await check(`tool-${colorScheme}-${width}`);
    await page.getByLabel("Compare with another run").selectOption(second);
    await sees("1 message the same, and then:");
    expect(await page.locator(".difference").first().locator(".turn:first-of-type .text").allTextContents()).toEqual([
      "Oslo to Bergen on 12 June",
      "Oslo to Bodø",
    ]);
    await check(`two-runs-${colorScheme}-${width}`);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(width);
  }
});

it("shows a trace as a tree of spans", async () => {
  const { url } = await serveProcess(scratch(), "--data", "store");
  const { bytes, type } = otlpFixture("strands.traces.pb");
  await post(url, bytes, { "content-type": type });
  const { page, sees, check } = await visit(`${url}/#package=p`);
  await page.locator(".runs a").click();
  await sees("execute_event_loop_cycle");
  const rows = await page
    .locator(".step")
    .evaluateAll((steps) => steps.map((step) => step.querySelector("bdi").getBoundingClientRect().left));
  const depths = rows.map((left) => [...new Set(rows)].sort((a, b) => a - b).indexOf(left));
  expect(depths).toEqual([0, 1, 2, 2, 1, 2]);
  await sees("no exact bytes");
  await check("trace");
});

it("follows a run that is still going, calls it verified only after a new check, and keeps its text as text", async () => {
  vi.stubEnv("THREADSEAL_OUTBOX", scratch());
  const { folder } = await newStore();
  const served = await serveProcess(scratch(), "--data", folder);
  let view;
  async function script(say) {
    const asked = await say([system(HOSTILE), user(HOSTILE)], calling(HOSTILE), { model: "<img/src=x>" });
    view = await visit(`${served.url}/#package=p`);
    await view.sees("Verified.");
    await view.sees("unfinished");
    await view.page.locator(".runs a", { hasText: "<img/src=x>" }).click();
    await view.sees("this call's answer");
    await say([...asked, result(HOSTILE, `Error: ${HOSTILE}`)], "Later");
    await view.sees("Following the store.");
    await view.sees("Later");
    expect(await view.page.getByText("Verified.").count()).toBe(0);
    await view.check("following");
  }
  await talk({ url: served.url }, HOSTILE, script, { strict: true });
  await view.sees(/^finished$/);
  await view.press("Check again");
  await view.sees("Verified.");
  await view.sees(`Error: ${HOSTILE}`);
  expect(await view.page.locator("img").count()).toBe(0);
});
