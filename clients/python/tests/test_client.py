import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest
from support import METADATA, ROOT, capture, execution_fields, refused

from threadseal import ArtifactReference, result_hash, revision_hash
from threadseal.models import BatchArtifact, BatchBlob, BatchBranch, BatchReference, BatchRevision


def test_artifacts_keep_their_identity_and_references(client, package):
    references = [{"bundleHash": "b" * 64, "role": "z"}, {"bundle_hash": "a" * 64, "role": "y"}]
    made = client.capture_artifact(
        schema="s", package_id=package, payload="private", references=references, revision_id="r"
    )
    artifact = client.get_artifact(package, made.bundle_hash)
    assert (artifact.id, artifact.artifact_bundle.identity.revision_id) == (made.id, "r")
    assert artifact.artifact_bundle.references == [ArtifactReference("b" * 64, "z"), ArtifactReference("a" * 64, "y")]
    assert client.verify_artifact(package, made.bundle_hash).verified is True
    assert "private" not in repr(artifact)


def test_revisions_take_models_or_mappings_and_any_time_zone(client, package):
    metadata = replace(
        METADATA, timestamp=datetime(2026, 5, 1, 12, tzinfo=timezone(timedelta(hours=2))), tags=["b", "a"]
    )
    fields = {"package_id": package, "artifacts": [capture(client, package, 1)]}
    made = client.create_revision(**fields, metadata=metadata)
    assert client.create_revision(**fields, metadata=vars(metadata)) == made
    assert made.revision_hash == revision_hash(**fields, metadata=metadata)
    assert client.get_revision(made.revision_hash).timestamp == "2026-05-01T10:00:00.000Z"
    with refused("ERR_INVALID_INPUT", "timestamp needs a time zone"):
        client.create_revision(**fields, metadata=replace(METADATA, timestamp=datetime(2026, 5, 1)))


@pytest.mark.parametrize("name", ["a/b é%2F#?", ".", "..", "a/../b"])
def test_lists_follow_their_cursors(gateway, name):
    gateway.rule = lambda request: gateway.forward(replace(request, path=request.path.replace("limit=500", "limit=5")))
    with gateway.client() as client:
        data, chain = capture(client, name, 1), [None]
        for second in range(12, 0, -1):
            metadata = replace(METADATA, timestamp=f"2026-05-01T10:00:{second:02}Z")
            made = client.create_revision(
                package_id=name, artifacts=[data], metadata=metadata, parent_revision_hash=chain[-1]
            )
            chain.append(made.revision_hash)
        lists = [
            client.iter_revisions(name, order="newest"),
            client.iter_ancestry(chain[-1]),
            client.list_revisions(name),
        ]
        for listed in lists:
            assert [revision.revision_hash for revision in listed] == chain[:0:-1]
        assert len(client.list_revisions(name, limit=7)) == 7


def test_an_execution_replays_against_its_record(client, package):
    fields = execution_fields(client, package, parameters={"max_tokens": 5, "long": "x" * 500_000})
    made = client.record_execution(**fields)
    assert made.result_hash == result_hash(output_artifacts=fields["output_artifacts"], status="success")
    assert client.get_execution(made.execution_id).parameters == fields["parameters"]
    assert list(client.iter_executions(package)) == [made.execution]
    assert client.replay_execution(made.execution_id).verified
    with refused("ERR_EXECUTION_NON_DETERMINISTIC") as caught:
        client.replay_execution(made.execution_id, parameters=None)
    assert caught.value.details["differences"][0]["path"] == "parameters"
    with refused("ERR_EXECUTION_REPLAY_MISMATCH"):
        client.replay_execution(made.execution_id, output_artifacts=[])


def test_one_write_sent_eight_times_at_once_is_one_record(client, package):
    fields = execution_fields(client, package, idempotency_key="once")
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: client.record_execution(**fields), range(8)))
    assert [result.execution for result in results] == list(client.iter_executions(package)) * 8


def test_a_batch_commits_whole_or_not_at_all(client, package):
    def commit(payload, branch):
        revision = BatchRevision(artifacts=[BatchReference(0, "state"), BatchReference(1, "photo")], metadata=METADATA)
        artifacts = [BatchArtifact("s", payload), BatchBlob(b"PNG", "image/png")]
        return client.commit_batch(package, artifacts=artifacts, revision=revision, branch=branch)

    first = commit(1, BatchBranch("main"))
    assert client.read_blob(package, first.artifacts[1].bundle_hash) == b"PNG"
    with refused("ERR_BRANCH_CONFLICT"):
        commit(2, BatchBranch("main"))
    assert list(client.iter_revisions(package)) == [first.revision]
    second = commit(2, BatchBranch("main", expected=first.revision.revision_hash))
    copy = client.move_branch(package, "copy", first.revision.revision_hash, expected=None)
    assert list(client.iter_branches(package)) == [copy, second.branch]
    assert client.get_branch(package, "main") == second.branch


def test_a_revision_may_name_6000_artifacts(client, package):
    references = []
    for start in range(0, 6000, 80):
        batch = client.commit_batch(package, artifacts=[BatchArtifact("s", start + offset) for offset in range(80)])
        references += [ArtifactReference(made.bundle_hash, "part") for made in batch.artifacts]
    made = client.create_revision(package_id=package, artifacts=references, metadata=METADATA)
    assert set(client.get_revision(made.revision_hash).artifacts) == set(references)


def test_migration_zips(client, package):
    root = execution_fields(client, package)["revision_hash"]
    made = client.export_migration(root)
    assert (made.manifest.root_revision_hash, made.manifest.revision_count) == (root, 1)
    assert client.verify_migration(made.zip_path).matches
    assert client.import_migration(made.zip_path).artifact_count == made.manifest.artifact_count


def test_bad_input_names_its_cause(client, package):
    with refused("ERR_INVALID_INPUT", "packageId"):
        capture(client, "two\nlines", 1)
    with refused("ERR_INVALID_INPUT", "lone surrogates"):
        client.get_branch(package, "\ud83d")
    with refused("ERR_INVALID_INPUT", "revisionHash"):
        client.get_revision("")
    with refused("ERR_INVALID_INPUT", "idempotency_key"):
        client.record_execution(**execution_fields(client, package), idempotency_key="é")
    with refused("ERR_TOO_LARGE", "blob"):
        capture(client, package, "x" * 11 * 2**20)
    with refused("ERR_ARTIFACT_NOT_FOUND"):
        client.get_artifact(package, "0" * 64)


@pytest.mark.parametrize("page", ["clients/python/README.md", "docs/reference/python.md"])
def test_the_manuals_examples_run(store, tmp_path, page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    environment = {"THREADSEAL_URL": store.url}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert "{'city': 'Oslo', 'celsius': 4}" in output
