"""With `threadseal serve` running: run it once, and it stops to ask. Run it again with the answer."""

import sys
from typing import TypedDict

from langgraph.graph import START, StateGraph
from langgraph.types import Command, interrupt

from threadseal import Client
from threadseal.langgraph import ThreadsealSaver


class State(TypedDict):
    trip: str


def approve(state: State) -> State:
    return {"trip": f"{state['trip']}: {interrupt('Book it?')}"}


with Client() as client:
    graph = StateGraph(State).add_node(approve).add_edge(START, "approve").compile(ThreadsealSaver(client, "trips"))
    given: Command[str] | State = Command(resume=sys.argv[1]) if sys.argv[1:] else State(trip="Oslo")
    state = graph.invoke(given, {"configurable": {"thread_id": "1"}})
    print(state["__interrupt__"][0].value if "__interrupt__" in state else state["trip"])
