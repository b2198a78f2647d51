from datetime import timedelta

import pytest

from threadseal import Recorder, ThreadsealError, verify_container


def record(client, package, branch, text):
    with Recorder.record(client, package, branch=branch) as recorder:
        recorder.step(lambda: text, name="say")()


def test_erases_by_content_and_by_run_with_a_receipt(client, package, tmp_path):
    record(client, package, "hers", "Write to Zoë")
    record(client, package, "his", "Write to Bo")
    assert client.erase(package, matching="ZOË", reason="Request 118", dry_run=True).count == 1
    result = client.erase(package, matching="ZOË", reason="Request 118")
    assert (result.count, result.cannot_erase, len(result.calls)) == (1, [], 1)
    assert [match.run for match in client.runs.search("write to", package)] == ["his"]
    client.export_package(package, tmp_path / "receipt.tseal", erasures=result.entries)
    assert verify_container(tmp_path / "receipt.tseal", trust=client.get_public_keys()).verdict == "verified"

    assert client.erase(package, run="his", reason="Request 119").kept_count > 0
    record(client, package, "again", "Write to Bo")
    client.export_package(package, tmp_path / "all.tseal")
    assert verify_container(tmp_path / "all.tseal", trust=client.get_public_keys()).verdict == "verified"
    assert client.erase(package, matching="hers", reason="Asked").cannot_erase[0].field == "name"


def test_keeps_to_a_rule_and_a_hold(client, package):
    record(client, package, "run", "Kept")
    client.retention.set(package, keep_at_least=timedelta(days=1), erase_after=timedelta(days=2))
    client.retention.set(package, erase_after=None)
    assert (client.retention.get(package).keep_at_least, client.retention.get(package).erase_after) == (86_400, None)
    assert client.retention.apply(package) == 0
    with pytest.raises(ThreadsealError, match="retention rule"):
        client.erase(package, all=True, reason="Asked")
    client.set_hold(package, held=True, reason="Case 7")
    with pytest.raises(ThreadsealError, match="Case 7"):
        client.erase(package, all=True, reason="Asked")
