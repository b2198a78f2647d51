import asyncio
import hashlib
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import refused

from threadseal import Recorder, ThreadsealError, canonical_json


class QuotaError(Exception):
    def __init__(self, used, *, limit):
        super().__init__(f"{used} of {limit}")


def must_not_run(*args, **kwargs):
    pytest.fail("A replayed function ran")


def record(client, package, *calls, branch=None):
    """Records a step `tool` for each (argument, result)."""
    results = (result for _, result in calls)
    with Recorder.record(client, package, branch=branch) as run:
        for argument, _ in calls:
            run.step(lambda _: next(results), name="tool")(argument)
    return run


def payloads(client, package):
    return [
        [client.get_artifact(package, each.bundle_hash).artifact_bundle.payload for each in references]
        for references in (run.input_artifacts + run.output_artifacts for run in client.iter_executions(package))
    ]


@pytest.fixture(params=["store", "container"])
def replay(request, client, package, tmp_path):
    def start(**options):
        if request.param == "store":
            return Recorder.replay(client, package, **options)
        client.export_package(package, tmp_path / "p.tseal")
        return Recorder.replay_container(tmp_path / "p.tseal", trust=client.get_public_keys(), **options)

    return start


def test_a_steps_records_have_the_shared_shape(client, package):
    run = record(client, package, ("a", 1), ("b", 2))
    assert re.fullmatch(r"run/\d{8}T\d{6}Z-[0-9a-f]{4}", run.branch)
    first, second, end = client.iter_revisions(package)
    assert (first.parent_revision_hash, second.parent_revision_hash) == (None, first.revision_hash)
    assert (end.parent_revision_hash, end.metadata["message"]) == (second.revision_hash, "Run ended")
    assert client.get_branch(package, run.branch).revision_hash == end.revision_hash
    execution = next(client.iter_executions(package))
    fixed = {"author": "threadseal", "createdBy": "threadseal-recorder", "source": "ai", "tags": []}
    assert first.metadata == {**fixed, "message": "tool", "timestamp": execution.finished_at}
    assert (execution.provider, execution.model, execution.parameters, execution.status) == (
        "step",
        "tool",
        {},
        "success",
    )
    assert execution.revision_hash == first.revision_hash
    assert execution.prompt_hash == hashlib.sha256(b'{"arguments":["a"],"name":"tool"}').hexdigest()
    references = execution.input_artifacts + execution.output_artifacts
    assert set(references) == set(first.artifacts)
    bundles = {each.role: client.get_artifact(package, each.bundle_hash).artifact_bundle for each in references}
    assert [(role, bundle.schema, bundle.payload) for role, bundle in bundles.items()] == [
        ("input", "threadseal.step.input.v1", {"name": "tool", "arguments": ["a"]}),
        ("output", "threadseal.step.output.v1", {"value": 1}),
    ]


def test_arguments_are_bound_and_captured_before_the_call(client, package):
    with Recorder.record(client, package) as run:

        class Tools:
            @run.step
            def search(self, terms, limit=10, *more, safe=True, **options):
                terms.append("changed")

            @classmethod
            @run.step(name="count")
            def size(cls, text, **options):
                return len(text)

        Tools().search(terms=["a"], lang="no")
        Tools().search([], 1, 2, 3)
        assert (Tools.size("abc"), Tools.size.__name__) == (3, "size")
    assert [given for given, _ in payloads(client, package)] == [
        {"name": "search", "arguments": [["a"], 10, {"safe": True, "lang": "no"}]},
        {"name": "search", "arguments": [[], 1, 2, 3, {"safe": True}]},
        {"name": "count", "arguments": ["abc"]},
    ]


def test_calls_match_by_content_and_identical_ones_in_sequence(client, package, replay):
    record(client, package, ("a", [1]), ("b", 10**5000), ("a", [2]), ("c", [1]))
    with replay() as run:
        tool = run.step(must_not_run, name="tool")
        tool("c").append("changed")
        assert [tool("b"), tool("a"), tool("a")] == [10**5000, [1], [2]]


@pytest.mark.parametrize(
    "error", [KeyError("k"), QuotaError(5, limit=3), FileNotFoundError(2, "gone"), ThreadsealError("ERR_X", "x")]
)
def test_a_failure_propagates_and_is_raised_again(client, package, replay, error):
    def tool():
        raise error

    with pytest.raises(type(error)) as live, Recorder.record(client, package) as run:
        run.step(tool)()
    assert live.value is error
    assert payloads(client, package)[0][1] == {"error": {"name": type(error).__name__, "message": str(error)}}
    assert next(client.iter_executions(package)).status == "failure"
    with replay() as run, pytest.raises(type(error)) as replayed:
        run.step(must_not_run, name="tool")()
    assert (type(replayed.value).__name__, str(replayed.value)) == (type(error).__name__, str(error))


def test_a_changed_call_is_held_against_the_nearest_even_if_the_program_catches_it(client, package, replay):
    record(client, package, ({"city": "Rome", "days": 9}, 1), ({"city": "Oslo", "days": 1}, 2))
    run = replay()
    with refused("ERR_REPLAY_DIVERGED", r"at arguments\[0\]\.days$") as caught:
        run.step(must_not_run, name="tool")({"city": "Oslo", "days": True})
    change = {"path": "arguments[0].days", "change": "changed", "before": 1, "after": True}
    assert canonical_json(caught.value.details["differences"]) == canonical_json([change])
    with refused("ERR_REPLAY_DIVERGED", "days"):
        run.close()


def test_too_many_or_too_few_calls_diverge(client, package, replay):
    record(client, package, ("a", 1))
    with refused("ERR_REPLAY_DIVERGED", "fewer times"), replay() as run:
        for _ in range(2):
            run.step(must_not_run, name="tool")("a")
    with refused("ERR_REPLAY_DIVERGED", "never came: tool"), replay():
        pass
    with pytest.raises(ZeroDivisionError), replay():
        raise ZeroDivisionError


def test_the_default_branch_is_the_run_that_moved_last(client, package, replay):
    for name in ("z", "a"):
        record(client, package, ("x", name), branch=name)
    assert replay().branch == "a"
    for name in ("run/z", "run/a", "m"):
        record(client, package, ("x", name), branch=name)
    for options, expected in (({}, "run/a"), ({"branch": "z"}, "z")):
        with replay(**options) as run:
            assert run.step(must_not_run, name="tool")("x") == expected
    with refused("ERR_NOT_FOUND"):
        replay(branch="absent")
    with refused("ERR_BRANCH_CONFLICT"):
        Recorder.record(client, package, branch="z")


def test_concurrent_steps_form_one_chain_and_inner_steps_belong_to_the_outer(client, package, replay):
    ran = []

    def program(run):
        @run.step
        def double(number):
            ran.append(number)
            return 2 * number

        @run.step
        async def slowly(number):
            await asyncio.sleep(0)
            return double(number)

        async def gather():
            return await asyncio.gather(*map(slowly, range(8)))

        with run, ThreadPoolExecutor(8) as pool:
            return [*pool.map(double, range(8)), *asyncio.run(gather())]

    recorder = Recorder.record(client, package)
    assert program(recorder) == program(replay()) == list(range(0, 16, 2)) * 2
    chain = client.iter_ancestry(client.get_branch(package, recorder.branch).revision_hash)
    assert (len(ran), len(list(chain))) == (16, 17), "a revision for each step, and one for the end"


def test_erasing_an_input_keeps_a_step_replayable_and_erasing_an_output_does_not(client, package, replay):
    record(client, package, ("a", 1), ("b", 2))
    first, second = client.iter_executions(package)
    for reference in (first.input_artifacts[0], second.output_artifacts[0]):
        erasure = {"packageId": package, "bundleHash": reference.bundle_hash, "reason": "asked"}
        client.wait_for_job(client._api.call("POST", "/erasures", erasure)["jobId"])
    tool = replay().step(must_not_run, name="tool")
    assert tool("a") == 1
    with refused("ERR_ARTIFACT_ERASED"):
        tool("b")
    with refused("ERR_REPLAY_DIVERGED"):
        tool("c")


def test_only_a_verified_container_with_the_whole_run_replays(client, package, tmp_path):
    path, keys = tmp_path / "p.tseal", client.get_public_keys()
    with Recorder.record(client, package) as run:
        run.step(abs)(1)
        seal = client.export_package(package, path).seal
        run.step(abs)(2)
    with refused("ERR_UNTRUSTED"):
        Recorder.replay_container(path, trust=[])
    with refused("ERR_CONTAINER_DAMAGED"):
        Recorder.replay_container(path.read_bytes() + b"x", trust=keys)
    client.export_package(package, path, since=seal)
    with refused("ERR_MISSING_BASE"):
        Recorder.replay_container(path, trust=keys)


def test_what_cannot_be_recorded_is_refused(client, package):
    with Recorder.record(client, package) as run:
        with refused("ERR_INVALID_INPUT", r"arguments\[0\] is NaN"):
            run.step(must_not_run)(float("nan"))
        with refused("ERR_TOO_LARGE"):
            run.step(must_not_run)("x" * 10 * 2**20)
        with refused("ERR_INVALID_INPUT", "returns its result"):
            run.step(lambda: (yield))
        with refused("ERR_INVALID_INPUT", "value is of type set"):
            run.step(lambda: {1})()
    with refused("ERR_INVALID_INPUT", "closed"):
        run.step(must_not_run)()
    assert [execution.status for execution in client.iter_executions(package)] == ["failure"]


def test_a_step_whose_answer_is_lost_neither_forks_the_run_nor_repeats(gateway, package):
    gateway.spoil(lambda request: request.path.endswith("/batches"), lambda *_: None)
    with gateway.client(retries=0) as client, Recorder.record(client, package) as run:
        with refused("ERR_UNAVAILABLE"):
            run.step(abs)(-1)
        run.step(abs)(-2)
        assert [output for _, output in payloads(client, package)] == [{"value": 1}, {"value": 2}]


def test_a_refusal_reaches_the_step_that_was_refused(gateway, package):
    refusal = (403, {}, b"")
    gateway.rule = lambda request: refusal if b'"arguments":[3]' in request.body else gateway.forward(request)

    async def echo(number):
        return number

    async def program(step):
        return await asyncio.gather(*map(step, range(6)), return_exceptions=True)

    with gateway.client() as client, Recorder.record(client, package) as run:
        results = asyncio.run(program(run.step(echo)))
        assert (results.pop(3).code, results) == ("ERR_FORBIDDEN", [0, 1, 2, 4, 5])
        assert [output["value"] for _, output in payloads(client, package)] == results


@pytest.mark.parametrize("has_route", [True, False])
def test_steps_that_queue_up_go_together_unless_the_store_lacks_the_route(gateway, client, package, has_route):
    lacking = (404, {}, b'{"ok":false,"error":{"code":"ERR_NOT_FOUND","message":"No route"}}')
    gateway.rule = lambda request: gateway.forward(request) if has_route or "/steps" not in request.path else lacking
    have_run = []

    async def echo(number):
        have_run.append(number)
        return number

    async def program(step):
        return await asyncio.gather(*map(step, range(40)))

    answer = gateway.rule

    def once_all_have_run(request):
        while request.method == "POST" and len(have_run) < 40:
            time.sleep(0.01)
        return answer(request)

    gateway.rule = once_all_have_run
    with gateway.client() as through, Recorder.record(through, package) as run:
        asyncio.run(program(run.step(echo)))
    *posted, _end = (request.path for request in gateway.requests if request.method == "POST")
    assert len(posted) <= 4 if has_route else (len(posted), posted.count("/api/v1/steps")) == (41, 1)
    assert [output["value"] for _, output in payloads(client, package)] == list(range(40))
    assert len(list(client.iter_ancestry(client.get_branch(package, run.branch).revision_hash))) == 41
