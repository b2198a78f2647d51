"""Commits a run's steps, in order: one at a time, or together when they queue up."""

import secrets
import threading
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timezone
from itertools import accumulate
from typing import Any, TypeVar

from .._client import Client
from .._errors import ThreadsealError
from .._json import canonical_json
from .._wire import from_wire, to_wire
from ..models import (
    ArtifactReference,
    BatchArtifact,
    BatchBranch,
    BatchExecution,
    BatchReference,
    BatchRevision,
    RevisionMetadata,
    RevisionRecord,
)
from .call import INPUT_SCHEMA, OUTPUT_SCHEMA, PROVIDER, RUN_PREFIX, Call

_INPUT, _OUTPUT = BatchReference(0, "input"), BatchReference(1, "output")
_END_SCHEMA = "threadseal.run.end.v1"
# After these the store may hold the step or not.
_UNSETTLED_CODES = ("ERR_UNAVAILABLE", "ERR_INTERNAL", "ERR_MISCONFIGURED")
# A step weighs 6 of the 97 that one commit takes.
_MOST_STEPS = 16
_GROUP_BYTES = 3 * 2**20

Sent = TypeVar("Sent")


def now() -> datetime:
    return datetime.now(timezone.utc)


@dataclass(frozen=True)
class FinishedStep:
    call: Call
    output: dict[str, Any] = field(repr=False)
    started_at: datetime
    finished_at: datetime = field(default_factory=now)
    idempotency_key: str = field(default_factory=lambda: str(uuid.uuid4()))


class Recording:
    def __init__(self, client: Client, package_id: str, branch: str | None) -> None:
        self.branch = f"{RUN_PREFIX}{now():%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}" if branch is None else branch
        self._client = client
        self._package_id = package_id
        self._head: str | None = None
        self._unsent: deque[FinishedStep] = deque()
        self._outcomes: dict[str, ThreadsealError | None] = {}
        self._last_artifacts: list[ArtifactReference] = []
        self._steps = self._failures = 0
        self._ended_at: datetime | None = None
        self._takes_steps = True
        self._lock = threading.Lock()
        self._check_branch_is_new()

    def add(self, step: FinishedStep) -> None:
        self._unsent.append(step)

    def commit(self, step: FinishedStep) -> None:
        """Commits the line up to a step that was added. Another thread may have done so already."""
        with self._lock:
            while step.idempotency_key not in self._outcomes:
                self._send_next()
            refusal = self._outcomes.pop(step.idempotency_key)
        if refusal:
            raise refusal

    def finish(self) -> None:
        """Commits what is left in line, and raises any refusal that its own step did not stay to hear."""
        with self._lock:
            while self._unsent:
                self._send_next()
            for refusal in filter(None, self._outcomes.values()):
                raise refusal
            self._send_end()

    def _send_end(self) -> None:
        """Without an end a run shows as unfinished. It names the last step's artifacts again, for `BRANCH:ROLE`."""
        if not self._last_artifacts:
            return
        self._ended_at = self._ended_at or now()
        counts = {"calls": 0, "toolCalls": self._steps, "failures": self._failures}
        end = {"exitCode": None, "signal": None, "unrecorded": [], "finishedAt": to_wire(self._ended_at), **counts}
        metadata = RevisionMetadata("threadseal", "Run ended", "threadseal-recorder", self._ended_at, "system")
        named: list[ArtifactReference | BatchReference] = [*self._last_artifacts, BatchReference(0, "run-end")]
        self._client.commit_batch(
            self._package_id,
            artifacts=[BatchArtifact(_END_SCHEMA, end)],
            revision=BatchRevision(artifacts=named, metadata=metadata, parent_revision_hash=self._head),
            branch=BatchBranch(self.branch),
        )
        self._last_artifacts = []

    def _send_next(self) -> None:
        """A step whose fate is unknown stays first in line, so that the chain neither forks nor skips it."""
        group = self._next_group()
        if len(group) > 1 and self._try(self._send_together, group) is None:
            for step in group:
                self._settle(step, None)
            return
        # One by one, so that a refusal reaches the step that caused it.
        for step in group:
            self._settle(step, self._try(self._send_alone, step))

    def _settle(self, step: FinishedStep, refusal: ThreadsealError | None) -> None:
        self._outcomes[step.idempotency_key] = refusal
        self._unsent.popleft()
        if refusal is None:
            self._steps += 1
            self._failures += "error" in step.output

    def _next_group(self) -> list[FinishedStep]:
        """The steps that have queued up, as far as they fit one request."""
        # By position, since other threads add to the line meanwhile.
        group = [self._unsent[i] for i in range(min(len(self._unsent), _MOST_STEPS if self._takes_steps else 1))]
        sizes = accumulate(step.call.size + len(canonical_json(step.output)) for step in group)
        return group if len(group) == 1 else group[: max(1, sum(size <= _GROUP_BYTES for size in sizes))]

    @staticmethod
    def _try(send: Callable[[Sent], None], sent: Sent) -> ThreadsealError | None:
        """Gives the store's refusal, if any."""
        try:
            send(sent)
        except ThreadsealError as error:
            if error.code in _UNSETTLED_CODES:
                raise
            return error
        return None

    def _check_branch_is_new(self) -> None:
        """Finds a taken or invalid name, or a store that is down, before any function has run."""
        try:
            self._client.get_branch(self._package_id, self.branch)
        except ThreadsealError as error:
            if error.code.endswith("NOT_FOUND"):
                return
            raise
        raise ThreadsealError("ERR_BRANCH_CONFLICT", f"The branch {self.branch} exists, and a run needs a new one")

    def _send_alone(self, step: FinishedStep) -> None:
        parts, branch = self._parts_of(step), BatchBranch(self.branch)
        result = self._client.commit_batch(self._package_id, **parts, branch=branch)
        assert result.revision is not None
        self._head, self._last_artifacts = result.revision.revision_hash, result.revision.artifacts

    def _send_together(self, group: list[FinishedStep]) -> None:
        steps = [to_wire(self._parts_of(step)) for step in group]
        for step in steps[1:]:
            # Each then follows the one before it.
            del step["revision"]["parentRevisionHash"]
        request = {"packageId": self._package_id, "steps": steps, "branch": {"name": self.branch}}
        try:
            last = from_wire(RevisionRecord, self._client._api.call("POST", "/steps", request)["steps"][-1]["revision"])
            self._head, self._last_artifacts = last.revision_hash, last.artifacts
        except ThreadsealError as error:
            self._takes_steps = error.code != "ERR_NOT_FOUND"
            raise

    def _parts_of(self, step: FinishedStep) -> dict[str, Any]:
        call = step.call
        metadata = RevisionMetadata("threadseal", call.name, "threadseal-recorder", step.finished_at, "ai")
        return {
            "artifacts": [BatchArtifact(INPUT_SCHEMA, call.payload), BatchArtifact(OUTPUT_SCHEMA, step.output)],
            "revision": BatchRevision(artifacts=[_INPUT, _OUTPUT], metadata=metadata, parent_revision_hash=self._head),
            "execution": BatchExecution(
                provider=PROVIDER,
                model=call.name,
                prompt_hash=call.prompt_hash,
                parameters={},
                input_artifacts=[_INPUT],
                output_artifacts=[_OUTPUT],
                status="failure" if "error" in step.output else "success",
                started_at=step.started_at,
                finished_at=step.finished_at,
            ),
            "idempotency_key": step.idempotency_key,
        }
