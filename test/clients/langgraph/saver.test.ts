import { randomBytes } from "node:crypto";
import { Annotation, Command, END, interrupt, START, StateGraph } from "@langchain/langgraph";
import { emptyCheckpoint } from "@langchain/langgraph-checkpoint";
import fc from "fast-check";
import { expect, it } from "vitest";
import { ThreadsealSaver } from "../../../clients/langgraph/index.ts";
import { bytesOf, cut, textOf } from "../../../clients/langgraph/values.ts";
import { exported, failureOf } from "../../support/history.ts";
import { SEED } from "../../support/seeds.ts";
import { filesHolding, newServer, newStore, sql } from "../../support/stores.ts";
import { listOf } from "../../support/talk.ts";

const State = Annotation.Root({
  notes: Annotation({ reducer: (a, b) => a.concat(b), default: () => [] }),
  title: Annotation(),
});
const thread = (thread_id, more = {}) => ({ configurable: { thread_id }, recursionLimit: 500, ...more });

function approval(client) {
  const inner = new StateGraph(State)
    .addNode("draft", () => ({ title: "Oslo" }))
    .addNode("ask", ({ title }) => ({ title: `${title}: ${interrupt("Book it?")}` }))
    .addEdge(START, "draft")
    .addEdge("draft", "ask")
    .compile();
  return new StateGraph(State)
    .addNode("inner", async (state) => ({ title: (await inner.invoke(state)).title }))
    .addNode("book", ({ title }) => ({ notes: [`booked ${title}`] }))
    .addEdge(START, "inner")
    .addEdge("inner", "book")
    .compile({ checkpointer: new ThreadsealSaver(client, "p") });
}

const growing = (client, steps, note) =>
  new StateGraph(State)
    .addNode("add", ({ notes }) => ({ notes: [note(notes.length)] }))
    .addEdge(START, "add")
    .addConditionalEdges("add", ({ notes }) => (notes.length % steps ? "add" : END))
    .compile({ checkpointer: new ThreadsealSaver(client, "p") });

it("resumes an interrupted subgraph in a second store", async () => {
  const [first, second] = [await newStore(), await newServer()];
  expect((await approval(first.client).invoke({ notes: ["asked"] }, thread("t"))).__interrupt__).toMatchObject([
    { value: "Book it?" },
  ]);
  await second.client.importContainer(await exported(first.client), { trust: [first.pem] });
  expect(await approval(second.client).invoke(new Command({ resume: "yes" }), thread("t"))).toEqual({
    notes: ["asked", "booked Oslo: yes"],
    title: "Oslo: yes",
  });
  expect([(await second.client.audit()).problems, await listOf(second.client.runs.list())]).toEqual([[], []]);
});

it("stores a growing list once, lists it by the page, and forks from an old checkpoint", async () => {
  const { client, folder } = await newStore();
  const graph = growing(client, 120, () => randomBytes(512).toString("hex"));
  const { notes } = await graph.invoke({ title: "kept all along" }, thread("t"));
  expect(sql(folder, "SELECT sk FROM items WHERE body LIKE ?", `%${notes[5].slice(100, 200)}%`).length).toBeLessThan(5);
  const history = await listOf(graph.getStateHistory(thread("t")));
  expect(history.map(({ values }) => values.notes.length)).toEqual([...Array(121).keys()].reverse().concat(0));
  const fork = await graph.updateState(history[110].config, { notes: ["other way"] });
  expect((await graph.getState(fork)).values).toEqual({
    title: "kept all along",
    notes: [...notes.slice(0, 10), "other way"],
  });
  expect((await graph.getState(history[109].config)).values.notes).toEqual(notes.slice(0, 11));
});

it("erases a thread but for what another shares, obeys a hold and a rule, and lets its id be used again", async () => {
  const { client, folder } = await newStore();
  const graph = growing(client, 2, () => "a shared note");
  const { checkpointer: saver } = graph;
  await saver.deleteThread("never was");
  for (const name of ["zoe.quux", "other"]) await graph.invoke({ title: `private to ${name}` }, thread(name));
  await client.setHold("p", { held: true, reason: "Case 7" });
  expect((await failureOf(saver.deleteThread("zoe.quux"))).code).toBe("ERR_LEGAL_HOLD");
  await client.setHold("p", { held: false, reason: "Closed" });

  // By another process, so that this saver still takes the pieces to be there.
  await new ThreadsealSaver(client, "p").deleteThread("zoe.quux");
  expect([await saver.getTuple(thread("zoe.quux")), filesHolding(folder, "zoe.quux")]).toEqual([undefined, []]);
  const again = { title: "private to zoe.quux", notes: ["a shared note", "a shared note"] };
  expect((await graph.getState(thread("other"))).values.notes).toEqual(again.notes);
  await graph.invoke({ title: again.title }, thread("zoe.quux"));
  expect((await graph.getState(thread("zoe.quux"))).values).toEqual(again);

  await client.erase("p", { matching: "to other", reason: "asked" });
  expect((await failureOf(graph.getState(thread("other")))).code).toBe("ERR_ARTIFACT_ERASED");
  await client.retention.set({ packageId: "p", keepAtLeast: 3600 });
  expect((await failureOf(saver.deleteThread("zoe.quux"))).code).toBe("ERR_LEGAL_HOLD");
  expect((await client.audit()).problems).toEqual([]);
});

it("keeps a channel that did not change when the checkpoint before is gone, and bytes that outgrow a request", async () => {
  const saver = new ThreadsealSaver((await newServer()).client);
  const values = { photo: new Uint8Array(randomBytes(700_000)), title: "\ufeffé\0😀" };
  const checkpoint = () => ({ ...emptyCheckpoint(), channel_values: values, channel_versions: { photo: 1, title: 1 } });
  const first = await saver.put(thread("t"), checkpoint(), {}, { photo: 1, title: 1 });
  await saver.deleteThread("t");
  const { channel_values: back } = await saver.get(await saver.put(first, checkpoint(), {}, {}));
  expect([Buffer.compare(back.photo, values.photo), back.title]).toEqual([0, values.title]);
});

it("gives any bytes back, and finds its cuts again after the start of a list is dropped", () => {
  const bytes = fc.oneof(
    fc.uint8Array(),
    fc.string({ unit: "binary" }).map((text) => new TextEncoder().encode(`\ufeff${text}`)),
  );
  fc.assert(
    fc.property(bytes, (given) => Buffer.compare(bytesOf(textOf(given)), given) === 0),
    { seed: SEED },
  );
  const messages = Array.from({ length: 300 }, (_, n) => ({ n, content: `word ${n} `.repeat(20 + ((n * 37) % 200)) }));
  const cutOf = (list, known = undefined) => cut("p", ["json", Buffer.from(JSON.stringify(list))], known);
  const all = cutOf(messages);
  expect(cutOf(messages.slice(3), all.known).fresh.length).toBeLessThan(all.fresh.length / 15);
});
