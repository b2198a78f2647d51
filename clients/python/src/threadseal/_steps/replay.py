"""Answers calls from a recorded run, and says how the program departs from it."""

import threading
from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any

from .._errors import ThreadsealError, invalid
from .._json import parse_spelled
from .call import Call
from .diff import differences
from .failures import recorded_failure
from .runs import RecordedStep, Run

_MAX_DIFFERENCES = 1000
_MAX_NAMED = 5


class Replay:
    def __init__(self, run: Run) -> None:
        self.branch = run.branch
        self._run = run
        self._lock = threading.Lock()
        self._divergence: ThreadsealError | None = None
        self._waiting: dict[str, deque[int]] = {}
        for position, step in enumerate(run.steps):
            self._waiting.setdefault(step.prompt_hash, deque()).append(position)

    def take(self, call: Call) -> RecordedStep | None:
        """Never waits for the store, so that identical async calls are matched in the order in which they start."""
        with self._lock:
            positions = self._waiting.get(call.prompt_hash)
            return self._run.steps[positions.popleft()] if positions else None

    def answer(self, call: Call, step: RecordedStep | None, scope: Mapping[str, Any]) -> Any:
        if step is None:
            divergence = self._diverged(call)
            self._divergence = self._divergence or divergence
            raise divergence
        output = self._run.payload_of(step.output_hash)
        if not isinstance(output, dict):
            raise invalid(f"The artifact {step.output_hash} is not a step's output")
        return result_of(output, scope)

    def finish(self) -> None:
        # An agent often catches whatever its tools raise, and that must not make a changed run pass.
        if self._divergence:
            raise self._divergence
        if names := [step.name for step in self._unplayed()]:
            message = f"Recorded steps of {self.branch} never came: {_some(names)}"
            raise ThreadsealError("ERR_REPLAY_DIVERGED", message, {"unplayed": names})

    def _unplayed(self) -> list[RecordedStep]:
        with self._lock:
            positions = sorted(position for waiting in self._waiting.values() for position in waiting)
        return [self._run.steps[position] for position in positions]

    def _diverged(self, call: Call) -> ThreadsealError:
        """The message names paths only. The values, which may be private, are in the details."""
        message = f"This call of {call.name} is not in {self.branch}"
        nearest, changes = (call.name, []) if call.prompt_hash in self._waiting else self._nearest(call)
        if changes:
            paths = _some([change["path"] for change in changes])
            message += f": it differs from the nearest recorded call, of {nearest}, at {paths}"
        elif nearest:
            message += ": the same call was recorded, but fewer times"
        details = {"step": call.name, "nearest": nearest, "differences": changes}
        return ThreadsealError("ERR_REPLAY_DIVERGED", message, details)

    def _nearest(self, call: Call) -> tuple[str | None, list[dict[str, Any]]]:
        """The fewest differences among steps of the same name, if there are any; on a tie, the next one due."""
        steps = list(dict.fromkeys([*self._unplayed(), *self._run.steps]))
        name: str | None = None
        fewest: list[dict[str, Any]] = []
        for step in [step for step in steps if step.name == call.name] or steps:
            try:
                recorded = self._run.payload_of(step.input_hash)
            except ThreadsealError as error:
                if error.code == "ERR_ARTIFACT_ERASED":
                    continue
                raise
            changes = list(islice(differences(recorded, call.payload), _MAX_DIFFERENCES))
            if name is None or len(changes) < len(fewest):
                name, fewest = step.name, changes
            if len(fewest) == 1:
                break
        return name, fewest


def result_of(output: dict[str, Any], scope: Mapping[str, Any]) -> Any:
    """Returns what a recorded step returned, or raises what it raised."""
    if isinstance(error := output.get("error"), dict):
        raise recorded_failure(str(error.get("name")), str(error.get("message")), scope)
    if isinstance(spelled := output.get("spelled"), str):
        return parse_spelled(spelled)
    # A TypeScript function that returns `undefined` records no value.
    return output.get("value")


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
