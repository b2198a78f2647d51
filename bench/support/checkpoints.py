"""`checkpoints.py STEPS PLACE` runs a graph that adds 1 KiB a step, on a store's URL or a SQLite file."""

import json
import operator
import os
import sqlite3
import statistics
import sys
import time
from collections.abc import Callable
from typing import Annotated, Any, TypedDict

from langgraph.checkpoint.sqlite import SqliteSaver
from langgraph.graph import END, START, StateGraph

from threadseal import Client
from threadseal.langgraph import ThreadsealSaver


class State(TypedDict):
    notes: Annotated[list[str], operator.add]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


steps, place = int(sys.argv[1]), sys.argv[2]
saver = (
    ThreadsealSaver(Client(place)) if "://" in place else SqliteSaver(sqlite3.connect(place, check_same_thread=False))
)
builder = StateGraph(State).add_node("add", lambda state: {"notes": [os.urandom(512).hex()]}).add_edge(START, "add")
graph = builder.add_conditional_edges("add", lambda state: "add" if len(state["notes"]) < steps else END).compile(saver)
config: Any = {"configurable": {"thread_id": "t"}, "recursion_limit": steps + 10}
run = seconds(lambda: graph.invoke({"notes": []}, config))
load = statistics.median(seconds(lambda: saver.get_tuple(config)) for _ in range(11))
assert len(graph.get_state(config).values["notes"]) == steps
print(json.dumps({"run": run, "load": load}))
