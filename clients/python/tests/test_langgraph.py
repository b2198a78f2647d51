import asyncio
import operator
import os
import random
import uuid
from typing import Annotated, TypedDict

import pytest
from langgraph.channels import DeltaChannel
from langgraph.checkpoint.conformance import checkpointer_test, validate
from langgraph.graph import END, START, StateGraph
from langgraph.types import Command, interrupt

from threadseal import ThreadsealError
from threadseal._threads.values import NOTHING, cut
from threadseal.langgraph import ThreadsealSaver

THREAD = {"configurable": {"thread_id": "t"}, "recursion_limit": 500}


class State(TypedDict, total=False):
    notes: Annotated[list, operator.add]
    title: str


class DeltaState(TypedDict, total=False):
    notes: Annotated[
        list, DeltaChannel(lambda held, writes: held + [n for w in writes for n in w], snapshot_frequency=4)
    ]


def growing(saver, steps, note, state=State):
    graph = StateGraph(state).add_node("add", lambda now: {"notes": [note(len(now["notes"]))]}).add_edge(START, "add")
    return graph.add_conditional_edges("add", lambda now: "add" if len(now["notes"]) % steps else END).compile(saver)


def test_passes_langgraphs_own_suite(client):
    @checkpointer_test(name="ThreadsealSaver")
    async def saver():
        yield ThreadsealSaver(client, str(uuid.uuid4()))

    results = asyncio.run(validate(saver)).results
    assert [failure for result in results.values() for failure in result.failures] == []
    optional = sum(results[name].tests_passed for name in ("copy_thread", "delete_for_runs", "prune"))
    assert (sum(result.tests_passed for result in results.values()) - optional, optional) == (58, 23)


def test_resumes_an_interrupted_subgraph_in_a_second_store(client, other_client, package, tmp_path):
    inner = StateGraph(State).add_node("ask", lambda now: {"title": f"{now['title']}: {interrupt('Book it?')}"})
    outer = StateGraph(State).add_node("inner", inner.add_edge(START, "ask").compile())
    outer.add_node("book", lambda now: {"notes": [now["title"]]}).add_edge(START, "inner").add_edge("inner", "book")

    assert outer.compile(ThreadsealSaver(client, package)).invoke({"title": "Oslo"}, THREAD)["__interrupt__"]
    client.export_package(package, tmp_path / "a.tseal")
    other_client.import_container(tmp_path / "a.tseal", trust=client.get_public_keys())
    resumed = outer.compile(ThreadsealSaver(other_client, package)).ainvoke(Command(resume="yes"), THREAD)
    assert asyncio.run(resumed) == {"notes": ["Oslo: yes"], "title": "Oslo: yes"}


def test_gives_any_value_back_and_lets_a_search_find_its_text(client, package):
    saver = ThreadsealSaver(client, package)
    notes = [os.urandom(600_000), "Åse Quux " + "語😀" * 3000, 2**63, {"a": b"\0\xff"}, float("inf")]
    graph = growing(saver, len(notes), notes.__getitem__)
    graph.invoke({"notes": []}, THREAD)
    assert graph.get_state(THREAD).values["notes"] == notes
    saver.copy_thread("t", "copy")
    saver.delete_thread("t")
    assert graph.get_state({"configurable": {"thread_id": "copy"}}).values["notes"] == notes
    assert client.erase(package, matching="åse quux", reason="asked").count > 0
    with pytest.raises(ThreadsealError, match="was erased"):
        graph.get_state({"configurable": {"thread_id": "copy"}})


def test_prunes_no_ancestor_that_a_delta_channel_needs_and_says_when_one_is_gone(client, package):
    saver = ThreadsealSaver(client, package)
    graph = growing(saver, 10, lambda n: f"note {n}", DeltaState)
    notes = graph.invoke({"notes": []}, {**THREAD, "metadata": {"run_id": "first"}})["notes"]
    saver.prune(["t"])
    assert 1 < len(list(saver.list(THREAD))) < 6
    assert graph.get_state(THREAD).values["notes"] == notes == [f"note {n}" for n in range(10)]
    graph.update_state(graph.get_state(THREAD).config, None, as_node="add")
    saver.delete_for_runs(["first"])
    with pytest.raises(ThreadsealError, match="built on a checkpoint that is gone"):
        graph.get_state(THREAD)


def test_cuts_a_changed_value_as_it_would_afresh_and_sends_only_what_is_new():
    generator, data, known, named = random.Random(1), b"", NOTHING, []
    for step in range(120):
        more = b"".join(b"{" + generator.randbytes(600).hex().encode() for _ in range(generator.randrange(1, 5)))
        data = more + data[:-3000] if step % 25 == 24 else data + more
        again, afresh = cut("p", ("json", data), known), cut("p", ("json", data), NOTHING)
        assert (again.value, again.known.lists) == (afresh.value, afresh.known.lists)
        assert sorted(map(str, again.fresh)) == sorted(str(each) for each in afresh.fresh if each not in named)
        known, named = again.known, afresh.fresh
