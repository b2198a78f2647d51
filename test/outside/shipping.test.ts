// The package as a user gets it, outside this checkout.
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import manifest from "../../package.json";
import { awsEnvironment } from "../../scripts/emulator/emulator.ts";
import { chat } from "../support/runs.ts";
import { OFFLINE, startStandIn } from "../support/stand-in.ts";
import { scratch } from "../support/stores.ts";

/** Without what `npm run` adds, which would lead back to this checkout. */
const inherited = Object.entries(awsEnvironment("http://127.0.0.1:9")).filter(
  ([name]) => !/^npm_(?!config_(?:registry|cache|userconfig))/.test(name),
);
const PATH = process.env.PATH.split(":")
  .filter((folder) => !folder.includes("node_modules"))
  .join(":");
const env = { ...Object.fromEntries(inherited), PATH };

async function run(cwd, command, ...args) {
  const failed = ({ stdout, stderr }) => Promise.reject(new Error(`${command} ${args.join(" ")}\n${stdout}${stderr}`));
  return (await promisify(execFile)(command, args, { cwd, env }).catch(failed)).stdout;
}

/** A repository of the files that git would have, as they are now, with nothing built. */
async function repository() {
  const folder = join(scratch(), "my clöne");
  for (const name of (await run(".", "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"))
    .split("\0")
    .filter(existsSync)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    cpSync(name, join(folder, name));
  }
  await run(folder, "git", "init", "-q");
  await run(folder, "git", "add", "-A");
  await run(folder, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "All");
  return folder;
}

async function projectWith(...packages) {
  const folder = join(scratch(), "my projéct");
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  await run(folder, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", ...packages);
  expect(await run(folder, "npx", "--no", "threadseal", "demo", "-o", "out")).toMatch(
    /Verified it offline.*Wrote a report/s,
  );
  await expectAgentsReplay(folder);
  return folder;
}

async function expectAgentsReplay(project) {
  const standIn = await startStandIn();
  const body = JSON.stringify(chat("Hello"));
  const agents = [
    [
      "node",
      "-e",
      `fetch(process.env.OPENAI_BASE_URL + "/chat/completions", { method: "POST", body: '${body}' }).then((answer) => answer.text()).then(console.log)`,
    ],
    [
      "python3",
      "-c",
      `import os, urllib.request as r; print(r.urlopen(os.environ["OPENAI_BASE_URL"] + "/chat/completions", b'${body}').read())`,
    ],
  ];
  const installed = (variables, ...args) =>
    promisify(execFile)(join(project, "node_modules/.bin/threadseal"), args, {
      cwd: project,
      env: { ...env, ...variables, HOME: project },
    });
  for (const agent of agents) {
    const { stdout } = await installed(standIn.environment, "run", "-p", "p", "--", ...agent);
    expect(await installed(OFFLINE, "run", "--replay", "p", "--", ...agent)).toEqual({
      stdout,
      stderr: expect.stringContaining("Replayed 1 call, as recorded"),
    });
  }
  expect(standIn.seen).toHaveLength(2);
}

const PROGRAM = `
import { App, Stack } from "aws-cdk-lib";
import { connect, type Revision, recordRun } from "threadseal";
import { ThreadsealApi, ThreadsealData } from "threadseal/cdk";
import { createEncoder, generateKey, localSigner, openDecoder } from "threadseal/codec";

const run = await recordRun({ data: "store", packageId: "p" });
const doubled: number = await run.step("double", (n: number) => n * 2)(21);
await run.close();
const client = await connect({ data: "store" });
const revisions: Revision[] = (await client.listRevisions("p")).items;
// @ts-expect-error: the types are real, not any
client.listRevisions(5).catch(() => {});
await client.close();

const { privateKey, publicKey } = generateKey();
const encoder = createEncoder("a.tseal", { signer: localSigner(privateKey) });
await encoder.addText("hello");
await encoder.finalize();
const decoder = await openDecoder("a.tseal", { trust: [publicKey] });
const { verdict } = await decoder.verify().finally(() => decoder.close());

const app = new App({ outdir: "cdk.out" });
const stack = new Stack(app, "Mine");
new ThreadsealApi(stack, "Api", { data: new ThreadsealData(stack, "Data") });
const types = Object.values<{ Type: string }>(app.synth().getStackByName("Mine").template.Resources).map(({ Type }) => Type);
console.log(doubled, revisions.length, verdict, types.includes("AWS::Lambda::Function"));
`;

it("installs from `npm pack`, and a project imports each entry point with its types", async () => {
  const [source, destination] = [await repository(), scratch()];
  await run(source, "npm", "ci", "--no-audit", "--no-fund", "--prefer-offline");
  await run(source, "npm", "pack", "--pack-destination", destination);
  const tools = ["aws-cdk-lib", "constructs", "@types/node"].map((name) => `${name}@${manifest.devDependencies[name]}`);
  const project = await projectWith(join(destination, readdirSync(destination)[0]), ...tools);
  writeFileSync(join(project, "main.ts"), PROGRAM);
  await run(
    project,
    resolve("node_modules/.bin/tsc"),
    "--strict",
    "--module",
    "nodenext",
    "--target",
    "es2022",
    "--types",
    "node",
    "main.ts",
  );
  expect(await run(project, "node", "main.js")).toBe("42 2 verified true\n");
  expect(readFileSync(join(project, "node_modules/threadseal/LICENSE"), "utf8")).toMatch("MIT");
  expect(readFileSync(join(project, "node_modules/threadseal/dist/NOTICES.txt"), "utf8")).toMatch(
    /^# .*\bzod\b.*\n\nMIT/m,
  );
}, 900_000);

it("installs from a git URL in under 90 MB, without CDK or the frameworks", async () => {
  const source = join(scratch(), "source");
  renameSync(await repository(), source);
  const project = await projectWith(`git+file://${source}`);
  expect(
    ["aws-cdk-lib", "vitest", "@langchain", "@aws-sdk"].filter((name) =>
      existsSync(join(project, "node_modules", name)),
    ),
  ).toEqual([]);
  expect(Number.parseInt(await run(project, "du", "-sk", "node_modules"), 10) * 1024).toBeLessThan(90e6);
}, 900_000);
