"""The client of a store's HTTP API."""

import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, Literal, TypeVar

from . import models
from ._api import MAX_PAGE_ITEMS, Api, key_for_execution, open_sized
from ._erasing import RetentionRules, erase
from ._errors import ThreadsealError, invalid
from ._files import Content, FilePath, MiB, read_up_to, save_file
from ._keys import Trust, read_keys
from ._records import BLOB_SCHEMA, Fields, artifact_content, hash_json, revision_content
from ._runs import Runs
from ._transport import Transport
from ._vectors import Vectors
from ._wire import Metadata, Model, References, from_wire, inline_blob, to_wire

Self = TypeVar("Self", bound="Client")
Order = Literal["oldest", "newest"]

# Up to this size a blob travels inside the request, well under Lambda's 6 MB.
_INLINE_BLOB_BYTES = 3 * MiB


class Client:
    """A store behind a URL. Threads may share one. Every method raises `ThreadsealError`.

    `url` defaults to `THREADSEAL_URL`, then `http://localhost:3001`, and `token` to `THREADSEAL_TOKEN`.
    `timeout` is how many seconds a connection may stay silent. `retries` counts the attempts after the first.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 60, retries: int = 5
    ) -> None:
        url = url or os.environ.get("THREADSEAL_URL") or "http://localhost:3001"
        token = os.environ.get("THREADSEAL_TOKEN") if token is None else token
        self._transport = Transport(url.strip(), token, timeout, retries)
        self._api = Api(self._transport)
        self.retention = RetentionRules(self._api)
        self.runs = Runs(self._api)
        self.vectors = Vectors(self._api)

    def __repr__(self) -> str:
        return f"Client({self._transport.root!r})"

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    # Artifacts and blobs

    def capture_artifact(
        self,
        *,
        schema: str,
        package_id: str,
        payload: Any,
        references: References = (),
        revision_id: str | None = None,
        revision_hash: str | None = None,
    ) -> models.ArtifactCaptureResult:
        identity = models.ArtifactIdentity(package_id, revision_id, revision_hash)
        bundle = {"schema": schema, "identity": identity, "payload": payload, "references": references}
        return self._call(models.ArtifactCaptureResult, "POST", "/artifacts", **bundle)

    def get_artifact(self, package_id: str, bundle_hash: str) -> models.ArtifactRecord:
        """Checks what arrives against `bundle_hash`."""
        data = self._api.call("GET", "/artifacts/{bundleHash}", {"packageId": package_id, "bundleHash": bundle_hash})
        artifact = from_wire(models.ArtifactRecord, data)
        _expect_hash(artifact_content(data["artifactBundle"]), "artifact", bundle_hash)
        return artifact

    def verify_artifact(self, package_id: str, bundle_hash: str) -> models.ArtifactVerifyResult:
        """Has the store rehash an artifact."""
        route = "/artifacts/{bundleHash}/verify"
        return self._call(models.ArtifactVerifyResult, "POST", route, package_id=package_id, bundle_hash=bundle_hash)

    def capture_blob(
        self, package_id: str, content: Content, *, media_type: str = "application/octet-stream"
    ) -> models.ArtifactCaptureResult:
        """Stores exact bytes from a path, bytes or a binary file. Large content is streamed, directly to storage."""
        with open_sized(content) as (file, size):
            if size <= _INLINE_BLOB_BYTES:
                blob = inline_blob(read_up_to(file, size), media_type)
                return self._call(models.ArtifactCaptureResult, "POST", "/blobs", package_id=package_id, **blob)
            job = self._api.run_job_on(
                file, size, "/blobs/uploaded", {"packageId": package_id, "mediaType": media_type}
            )
        return from_wire(models.ArtifactCaptureResult, job["result"])

    def iter_blob(self, package_id: str, bundle_hash: str) -> Iterator[bytes]:
        """Streams a blob's bytes, and ends in an error if they miss their hash. Rely on none until the end."""
        # The expected hash comes from the artifact, which `bundle_hash` vouches for.
        bundle = self.get_artifact(package_id, bundle_hash).artifact_bundle
        if bundle.schema != BLOB_SCHEMA:
            raise invalid(f"The artifact {bundle_hash} is not a blob; read it with get_artifact")
        name = {"packageId": package_id, "bundleHash": bundle_hash}

        def locate() -> str:
            return str(self._api.call("GET", "/blobs/{bundleHash}", name)["url"])

        mismatch = ThreadsealError("ERR_STORE_DAMAGED", f"The bytes of the blob {bundle_hash} miss their hash")
        yield from self._api.download(locate(), locate, bundle.payload, mismatch)

    def read_blob(self, package_id: str, bundle_hash: str) -> bytes:
        return b"".join(self.iter_blob(package_id, bundle_hash))

    def save_blob(self, package_id: str, bundle_hash: str, path: FilePath) -> None:
        """The file appears only when it is complete and has met its hash."""
        save_file(path, self.iter_blob(package_id, bundle_hash))

    # Revisions and branches

    def create_revision(
        self, *, package_id: str, artifacts: References, metadata: Metadata, parent_revision_hash: str | None = None
    ) -> models.RevisionCreateResult:
        revision = {"artifacts": artifacts, "metadata": metadata, "parent_revision_hash": parent_revision_hash}
        return self._call(models.RevisionCreateResult, "POST", "/revisions", package_id=package_id, **revision)

    def get_revision(self, revision_hash: str) -> models.RevisionRecord:
        """Checks what arrives against `revision_hash`."""
        data = self._api.call("GET", "/revisions/{revisionHash}", {"revisionHash": revision_hash})
        revision = from_wire(models.RevisionRecord, data)
        _expect_hash(revision_content(data), "revision", revision_hash)
        return revision

    def list_revisions(self, package_id: str, *, limit: int | None = None) -> list[models.RevisionRecord]:
        """By their own timestamps, as in Shadow Threads. With no `limit`, all of them."""
        if limit is not None and (not isinstance(limit, int) or limit < 1):
            raise invalid("limit must be a whole number, 1 or more")
        page_size = min(limit or MAX_PAGE_ITEMS, MAX_PAGE_ITEMS)

        def listed(route: str) -> list[models.RevisionRecord]:
            items = self._api.items(route, {"packageId": package_id}, page_size)
            return [from_wire(models.RevisionRecord, item) for item in islice(items, limit)]

        try:
            return listed("/timeline")
        except ThreadsealError as error:
            if error.code != "ERR_NOT_FOUND":
                raise
        # An older store has only this route, in whose path a gateway may change the name.
        return listed("/revisions/package/{packageId}")

    def iter_revisions(self, package_id: str, *, order: Order = "oldest") -> Iterator[models.RevisionRecord]:
        """In log order. Like every `iter_` method, it fetches pages as they are needed."""
        return self._items(models.RevisionRecord, "/revisions", package_id=package_id, order=order)

    def iter_ancestry(self, revision_hash: str) -> Iterator[models.RevisionRecord]:
        """The revision itself, its parent, and so on to the root."""
        return self._items(models.RevisionRecord, "/revisions/{revisionHash}/ancestry", revision_hash=revision_hash)

    def move_branch(self, package_id: str, name: str, revision_hash: str, *, expected: str | None) -> models.Branch:
        """Raises `ERR_BRANCH_CONFLICT` unless the branch is at `expected` (None if new), or has arrived already."""
        move = models.BatchBranch(name, revision_hash, expected)
        return self._call(models.Branch, "POST", "/branches", package_id=package_id, **vars(move))

    def get_branch(self, package_id: str, name: str) -> models.Branch:
        return self._call(models.Branch, "GET", "/branch", package_id=package_id, name=name)

    def iter_branches(self, package_id: str) -> Iterator[models.Branch]:
        return self._items(models.Branch, "/branches", package_id=package_id)

    # Executions and batches

    def record_execution(
        self,
        *,
        package_id: str,
        revision_hash: str,
        provider: str,
        model: str,
        prompt_hash: str,
        parameters: Any,
        input_artifacts: References,
        output_artifacts: References,
        status: models.ExecutionStatus,
        started_at: str | datetime,
        finished_at: str | datetime,
        idempotency_key: str | None = None,
    ) -> models.ExecutionCreateResult:
        """Retries record it once. Give an `idempotency_key` to make your own repeats safe too."""
        execution = {
            **_run_fields(prompt_hash, parameters, input_artifacts, output_artifacts, status),
            "package_id": package_id,
            "revision_hash": revision_hash,
            "provider": provider,
            "model": model,
            "started_at": started_at,
            "finished_at": finished_at,
        }
        data = self._api.call("POST", "/executions", to_wire(execution), key_for_execution(idempotency_key))
        return from_wire(models.ExecutionCreateResult, data)

    def get_execution(self, execution_id: str) -> models.ExecutionRecord:
        return self._call(models.ExecutionRecord, "GET", "/executions/{executionId}", execution_id=execution_id)

    def iter_executions(self, package_id: str, *, order: Order = "oldest") -> Iterator[models.ExecutionRecord]:
        """In log order."""
        return self._items(models.ExecutionRecord, "/executions", package_id=package_id, order=order)

    def replay_execution(
        self,
        execution_id: str,
        *,
        prompt_hash: str | None = None,
        parameters: Any = ...,
        input_artifacts: References | None = None,
        output_artifacts: References | None = None,
        status: models.ExecutionStatus | None = None,
    ) -> models.ReplayExecutionResult:
        """Holds a run against the record, and the record against the log. Fields left out come from the record.

        A mismatch raises, with `details["differences"]`.
        """
        recorded = vars(self.get_execution(execution_id))
        run = {"execution_id": execution_id}
        for name, given in _run_fields(prompt_hash, parameters, input_artifacts, output_artifacts, status).items():
            is_left_out = given is (... if name == "parameters" else None)
            run[name] = recorded[name] if is_left_out else given
        try:
            return self._call(models.ReplayExecutionResult, "POST", "/executions/{executionId}/replay", **run)
        except ThreadsealError as error:
            if error.code != "ERR_TOO_LARGE":
                raise
        return from_wire(models.ReplayExecutionResult, self._run_job("/replays", **run)["result"])

    def commit_batch(
        self,
        package_id: str,
        *,
        artifacts: Sequence[models.BatchArtifact | models.BatchBlob] = (),
        revision: models.BatchRevision | None = None,
        execution: models.BatchExecution | None = None,
        branch: models.BatchBranch | None = None,
        idempotency_key: str | None = None,
    ) -> models.BatchResult:
        """Commits a whole step in one request, all or nothing."""
        parts = {"artifacts": artifacts, "revision": revision, "execution": execution, "branch": branch}
        batch = {"package_id": package_id, **{name: part for name, part in parts.items() if part is not None}}
        key = key_for_execution(idempotency_key) if execution else idempotency_key
        return from_wire(models.BatchResult, self._api.call("POST", "/batches", to_wire(batch), key))

    # Seals, containers and jobs

    def seal(self, package_id: str) -> models.Seal:
        """Seals the package at once, without waiting for the store to."""
        return self._call(models.Seal, "POST", "/seals", package_id=package_id)

    def get_public_keys(self) -> list[str]:
        """The store's public keys as PEM, the current one first."""
        return [key["pem"] for key in self._api.call("GET", "/keys", {})["keys"]]

    def export_package(
        self,
        package_id: str,
        path: FilePath,
        *,
        revision_hash: str | None = None,
        since: models.Seal | None = None,
        erasures: models.LogStretch | None = None,
    ) -> models.ExportResult:
        """Seals a package and saves it as a container: all of it, one revision's closure, or what is new since a seal.

        With `erasures` it is a receipt for those. The file appears only when it is complete and has met its hash.
        """
        base = {"size": since.size, "root_hash": since.root_hash} if since else ...
        closure = ... if revision_hash is None else revision_hash
        job: dict[str, Any] = {}

        def locate() -> str:
            return str(self._api.call("GET", "/jobs/{jobId}", {"jobId": job["jobId"]})["downloadUrl"])

        def container() -> Iterator[bytes]:
            job.update(
                self._run_job(
                    "/exports", package_id=package_id, revision_hash=closure, since=base, erasures=erasures or ...
                )
            )
            mismatch = ThreadsealError("ERR_UNAVAILABLE", "The export changed on its way here; try again")
            yield from self._api.download(job["downloadUrl"], locate, job["result"], mismatch)

        save_file(path, container())
        return from_wire(models.ExportResult, job["result"])

    def import_container(
        self, container: Content, *, trust: Trust = (), allow_untrusted: bool = False
    ) -> models.ImportResult:
        """Has the store verify a whole export, and only then keep it. `trust` adds keys for this import alone."""
        options = to_wire({"trust": read_keys(trust) or ..., "allow_untrusted": allow_untrusted})
        with open_sized(container) as (file, size):
            job = self._api.run_job_on(file, size, "/imports", options)
        if erasure_job_id := job["result"].get("erasureJobId"):
            self.wait_for_job(erasure_job_id)
        return from_wire(models.ImportResult, job["result"])

    def get_job(self, job_id: str) -> models.Job:
        return self._call(models.Job, "GET", "/jobs/{jobId}", job_id=job_id)

    def wait_for_job(self, job_id: str, *, timeout: float | None = None) -> models.Job:
        """Raises the job's own error if it fails, or `ERR_UNAVAILABLE` after `timeout` seconds."""
        job = self._api.call("GET", "/jobs/{jobId}", {"jobId": job_id})
        return from_wire(models.Job, self._api.finish(job, timeout))

    # Erasure

    def erase(
        self,
        package_id: str,
        *,
        reason: str,
        matching: str | None = None,
        run: str | None = None,
        all: bool = False,
        dry_run: bool = False,
    ) -> models.ErasureResult:
        """Erases by content, by run, or all of a package. A text is gone only if `cannot_erase` is empty."""
        if (matching is not None) + (run is not None) + bool(all) != 1:
            raise invalid("An erasure needs exactly one of matching, run and all")
        request = {"packageId": package_id, "reason": reason, "dryRun": dry_run}
        return erase(self._api, request, matching, {"all": True} if all else {"branches": [run]})

    def set_hold(self, package_id: str, *, held: bool, reason: str) -> None:
        """A legal hold blocks every erasure in its package."""
        self._api.call("POST", "/holds", {"packageId": package_id, "held": held, "reason": reason})

    # Shadow Threads zips. A `zip_path` names a file in the store's `transfers/` folder.

    def export_migration(self, root_revision_hash: str) -> models.MigrationExportResult:
        route = "/migration/export"
        return self._call(models.MigrationExportResult, "POST", route, root_revision_hash=root_revision_hash)

    def verify_migration(self, zip_path: str) -> models.MigrationVerifyResult:
        return self._call(models.MigrationVerifyResult, "POST", "/migration/verify", zip_path=zip_path)

    def import_migration(self, zip_path: str) -> models.MigrationImportResult:
        return self._call(models.MigrationImportResult, "POST", "/migration/import", zip_path=zip_path)

    def _call(self, model: type[Model], method: str, route: str, /, **fields: Any) -> Model:
        return from_wire(model, self._api.call(method, route, to_wire(fields)))

    def _items(self, model: type[Model], route: str, /, **fields: Any) -> Iterator[Model]:
        return (from_wire(model, item) for item in self._api.items(route, to_wire(fields)))

    def _run_job(self, route: str, /, **fields: Any) -> Fields:
        return self._api.finish(self._api.call("POST", route, to_wire(fields)))


def _run_fields(prompt_hash: object, parameters: object, inputs: object, outputs: object, status: object) -> Fields:
    return {
        "prompt_hash": prompt_hash,
        "parameters": parameters,
        "input_artifacts": inputs,
        "output_artifacts": outputs,
        "status": status,
    }


def _expect_hash(content: Fields, kind: str, expected: str) -> None:
    if hash_json(content) != expected:
        raise ThreadsealError("ERR_STORE_DAMAGED", f"The {kind} {expected} arrived with content that misses its hash")
