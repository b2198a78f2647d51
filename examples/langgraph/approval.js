// Run it once, and it stops to ask. Run it again with the answer, on this store or one that has imported its export.
import { Annotation, Command, interrupt, START, StateGraph } from "@langchain/langgraph";
import { connect } from "threadseal";
import { ThreadsealSaver } from "threadseal/langgraph";

const client = await connect();
const graph = new StateGraph(Annotation.Root({ trip: Annotation() }))
  .addNode("approve", ({ trip }) => ({ trip: `${trip}: ${interrupt("Book it?")}` }))
  .addEdge(START, "approve")
  .compile({ checkpointer: new ThreadsealSaver(client, "trips") });

const resume = process.argv[2];
const state = await graph.invoke(resume ? new Command({ resume }) : { trip: "Oslo" }, {
  configurable: { thread_id: "1" },
});
console.log(state.__interrupt__?.[0].value ?? state.trip);
await client.close();
