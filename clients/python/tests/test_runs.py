from threadseal import Recorder


def record(client, package, branch, city):
    with Recorder.record(client, package, branch=branch) as recorder:
        recorder.step(lambda city: f"Rain in {city}", name="weather")(city)


def test_lists_reads_compares_and_searches_runs(client, package):
    record(client, package, "first", "Bergen")
    record(client, package, "second", "Tromsø")
    runs = list(client.runs.list(package))
    assert [(run.name, run.finished, run.tool_calls) for run in runs] == [("second", True, 1), ("first", True, 1)]
    assert next(client.runs.list()) == runs[0]

    [step] = client.runs.get(package, "second").steps
    assert (step.kind, step.name, step.error) == ("tool", "weather", None)
    assert client.runs.get_call(step.execution_id).answer == step.answer
    [match] = client.runs.search("IN TROMSØ", package)
    assert (match.run, match.execution_id, match.excerpt) == ("second", step.execution_id, "Rain in Tromsø")

    assert not client.runs.diff(package, "first", "second").same
    assert client.runs.diff_calls(step.execution_id, step.execution_id).same
