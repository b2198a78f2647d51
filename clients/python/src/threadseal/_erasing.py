"""Erasure by content, by run or of a whole package, and retention."""

from dataclasses import replace
from datetime import timedelta
from types import EllipsisType
from typing import Any

from . import models
from ._api import Api
from ._errors import ThreadsealError, invalid
from ._records import Fields
from ._wire import from_wire

# What one job takes of each kind of match.
_PER_JOB = {"artifacts": 2000, "bytes": 500, "leftovers": 200, "vectors": 200}
# A search that follows an erasure finds only what was written meanwhile.
_MOST_ROUNDS = 4

Span = timedelta | None | EllipsisType


def erase(api: Api, request: Fields, matching: str | None, target: Fields) -> models.ErasureResult:
    """`request` has the package, the reason and `dryRun`. Without `matching`, `target` says what goes."""

    def start(part: Fields, **changes: Any) -> Fields:
        return dict(api.finish(api.call("POST", "/erasures", {**request, **part, **changes}))["result"])

    if matching is None:
        return _total([start(target)])
    if matching.strip() and matching.strip().casefold() in request["reason"].casefold():
        raise invalid("The reason holds the text to erase, and would keep it in the log for good")
    results: list[Fields] = []
    leftovers = 0
    for _ in range(_MOST_ROUNDS):
        pages = list(api.posted_pages("/erasures/matches", {"packageId": request["packageId"], "text": matching}))
        found = {name: [match for page in pages for match in page[name]] for name in _PER_JOB}
        is_clear = not any(found.values())
        if not (results and is_clear):
            parts = _parts_of(found)
            # A rule that keeps any of it refuses all of it.
            for part in parts if len(parts) > 1 and not request["dryRun"] else ():
                start(part, dryRun=True)
            results += map(start, parts)
            leftovers += len(found["leftovers"])
        if is_clear or request["dryRun"]:
            lasting = [from_wire(models.LastingText, place) for page in pages for place in page["cannotErase"]]
            not_text = sum(page["notText"] for page in pages)
            return replace(_total(results), leftovers=leftovers, cannot_erase=lasting, not_text=not_text)
    message = "What held the text is erased, but something keeps recording it; stop that, and erase again"
    raise ThreadsealError("ERR_UNAVAILABLE", message)


def _parts_of(found: dict[str, list[Any]]) -> list[Fields]:
    jobs = max(1, *(-(-len(found[name]) // size) for name, size in _PER_JOB.items()))
    return [{name: found[name][i * size : (i + 1) * size] for name, size in _PER_JOB.items()} for i in range(jobs)]


def _total(results: list[Fields]) -> models.ErasureResult:
    lists = {name: [each for result in results for each in result[name]] for name in ("erased", "calls", "kept")}
    counts = {name: sum(result.get(name, 0) for result in results) for name in ("count", "keptCount", "vectors")}
    entries = {"start": results[0]["entries"]["start"], "end": results[-1]["entries"]["end"]}
    return from_wire(models.ErasureResult, {**results[0], **lists, **counts, "entries": entries})


class RetentionRules:
    """`client.retention`. What it gives back has its times in seconds."""

    def __init__(self, api: Api) -> None:
        self._api = api

    def set(
        self,
        package_id: str | None = None,
        *,
        prefix: str | None = None,
        keep_at_least: Span = ...,
        erase_after: Span = ...,
    ) -> None:
        """For a package or a prefix. A time that is left out stays, and None removes it."""
        names = {"packageId": package_id, "prefix": prefix}
        rule: dict[str, Any] = {key: name for key, name in names.items() if name is not None}
        for key, span in {"keepAtLeast": keep_at_least, "eraseAfter": erase_after}.items():
            if span is not ...:
                rule[key] = None if span is None else round(span.total_seconds())
        self._api.finish(self._api.call("POST", "/retention", rule))

    def get(self, package_id: str) -> models.Retention:
        """What all its rules come to for a package."""
        return from_wire(models.Retention, self._api.call("GET", "/retention", {"packageId": package_id}))

    def apply(self, package_id: str | None = None) -> int:
        """Erases what has expired now, and gives the number of artifacts."""
        job = self._api.call("POST", "/expiries", {} if package_id is None else {"packageId": package_id})
        return int(self._api.finish(job)["result"]["expired"])
