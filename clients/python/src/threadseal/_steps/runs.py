"""Finds a recorded run, in a store or in a container."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .._client import Client
from .._errors import ThreadsealError, invalid
from .._files import Content
from .._json import canonical_json, parse_json
from .._keys import Trust
from .._records import Fields
from .._verify.verdict import verify_and_read
from .call import INPUT_SCHEMA, OUTPUT_SCHEMA, PROVIDER, RUN_PREFIX
from .proven_log import proven_entries, proven_executions

_TRACE = re.compile("trace/[0-9a-f]{32}")
_MARK_ROLES = {"run-start", "run-end"}


@dataclass(frozen=True)
class RecordedStep:
    name: str
    prompt_hash: str
    input_hash: str
    output_hash: str


@dataclass(frozen=True)
class Run:
    branch: str
    steps: list[RecordedStep]
    payload_of: Callable[[str], Any]
    """Gives a fresh copy each time, or raises `ERR_ARTIFACT_ERASED`."""


def run_in_store(client: Client, package_id: str, branch: str | None) -> Run:
    entries = proven_entries(client._api, package_id)
    heads = [(entry["id"], entry["to"]) for entry in reversed(entries) if entry["kind"] == "branch"]
    if branch is None:
        branch = _default_branch(heads, lambda head: (each.role for each in client.get_revision(head).artifacts))
    head = next((to for name, to in heads if name == branch), None)
    if head is None:
        raise ThreadsealError("ERR_NOT_FOUND", f"There is no branch {branch} in the package {package_id}")
    ancestry = [revision.revision_hash for revision in client.iter_ancestry(head)]
    steps = _steps_on(ancestry, proven_executions(client._api, package_id, entries))
    return Run(branch, steps, lambda bundle_hash: client.get_artifact(package_id, bundle_hash).artifact_bundle.payload)


def run_in_container(container: Content, trust: Trust, branch: str | None) -> Run:
    history = _ContainedHistory()
    report = verify_and_read(container, trust, history.add)
    if report.verdict != "verified":
        code = "ERR_CONTAINER_DAMAGED" if report.verdict == "damaged" else "ERR_UNTRUSTED"
        raise ThreadsealError(code, str(report.problem))
    if report.kind != "export":
        raise invalid("The container is a pack, and only an export holds a run")
    if branch is None:
        branch = _default_branch(reversed(history.heads.items()), lambda head: history.roles.get(head, ()))
    return Run(branch, _steps_on(history.ancestry(branch), history.executions), history.payload_of)


class _ContainedHistory:
    """What replay needs of an export, kept while it is verified, so that the file cannot change in between."""

    def __init__(self) -> None:
        self.heads: dict[str, str] = {}
        """In the order of their last moves."""
        self.executions: list[Fields] = []
        self.roles: dict[str, set[str]] = {}
        """Of each revision's artifacts."""
        self._parents: dict[str, str | None] = {}
        self._payloads: dict[str, bytes] = {}

    def add(self, kind: str, name: str, fields: Fields) -> None:
        if kind == "branch":
            self.heads.pop(name, None)
            self.heads[name] = fields["to"]
        elif kind == "revision":
            self._parents[name] = fields["parentRevisionHash"]
            self.roles[name] = {each["role"] for each in fields["artifacts"]}
        elif kind == "execution" and fields["provider"] == PROVIDER:
            self.executions.append(fields)
        elif kind == "artifact" and fields["schema"] in (INPUT_SCHEMA, OUTPUT_SCHEMA):
            self._payloads[name] = canonical_json(fields["payload"].get("payload"))

    def ancestry(self, branch: str) -> list[str]:
        if branch not in self.heads:
            raise ThreadsealError("ERR_NOT_FOUND", f"The container has no branch {branch}")
        chain = [self.heads[branch]]
        while chain[-1] in self._parents:
            if (parent := self._parents[chain[-1]]) is None:
                return chain
            chain.append(parent)
        raise ThreadsealError("ERR_MISSING_BASE", f"The container holds only part of {branch}; use a whole export")

    def payload_of(self, bundle_hash: str) -> Any:
        if bundle_hash not in self._payloads:
            message = f"The artifact {bundle_hash} was erased, or left out of the container"
            raise ThreadsealError("ERR_ARTIFACT_ERASED", message)
        return parse_json(self._payloads[bundle_hash])


def _default_branch(newest_first: Iterable[tuple[str, str]], roles_of: Callable[[str], Iterable[str]]) -> str:
    """Takes each branch with a head that it had. A `threadseal run` that made no call does not hide an earlier run."""
    newest = None
    for name, head in newest_first:
        if (roles := set(roles_of(head))) and roles <= _MARK_ROLES:
            continue
        if _TRACE.fullmatch(name):
            continue
        if name.startswith(RUN_PREFIX):
            return name
        newest = newest or name
    if newest is None:
        raise ThreadsealError("ERR_NOT_FOUND", "There is no branch to replay")
    return newest


def _steps_on(ancestry: list[str], executions: Iterable[Fields]) -> list[RecordedStep]:
    """From the root on; those of one revision in log order."""
    steps: dict[str, list[RecordedStep]] = {revision_hash: [] for revision_hash in reversed(ancestry)}
    for execution in executions:
        if execution["provider"] == PROVIDER and execution["revisionHash"] in steps:
            hashes = (_artifact_in(execution, "input"), _artifact_in(execution, "output"))
            steps[execution["revisionHash"]].append(RecordedStep(execution["model"], execution["promptHash"], *hashes))
    return [step for on_revision in steps.values() for step in on_revision]


def _artifact_in(execution: Fields, role: str) -> str:
    for reference in execution[f"{role}Artifacts"]:
        if reference["role"] == role:
            return str(reference["bundleHash"])
    raise invalid(f"The execution {execution['executionId']} is not a step: it has no artifact in the role {role}")
