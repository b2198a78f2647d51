"""Runs as conversations."""

import heapq
from collections.abc import Iterator

from . import models
from ._api import Api
from ._wire import from_wire


class Runs:
    """`client.runs`. Without `package_id`, a list or a search covers every package that you may read."""

    def __init__(self, api: Api) -> None:
        self._api = api

    def list(self, package_id: str | None = None) -> Iterator[models.RunInfo]:
        """Newest first. Pages are fetched as they are needed."""
        page_size = 10 if package_id is None else 100
        lists = [self._api.items("/runs", {"packageId": name}, page_size) for name in self._packages(package_id)]
        merged = heapq.merge(*lists, key=lambda run: run["updatedAt"], reverse=True)
        return (from_wire(models.RunInfo, run) for run in merged)

    def get(self, package_id: str, name: str) -> models.RunDetail:
        return from_wire(models.RunDetail, self._api.call("GET", "/run", {"packageId": package_id, "name": name}))

    def diff(self, package_id: str, before: str, after: str) -> models.MessageDiff:
        names = {"packageId": package_id, "from": before, "to": after}
        return from_wire(models.MessageDiff, self._api.call("GET", "/runs/diff", names))

    def get_call(self, execution_id: str) -> models.CallMessages:
        """The whole prompt and the answer of any execution."""
        return from_wire(models.CallMessages, self._api.call("GET", "/call", {"executionId": execution_id}))

    def diff_calls(self, before: str, after: str) -> models.MessageDiff:
        return from_wire(models.MessageDiff, self._api.call("GET", "/calls/diff", {"from": before, "to": after}))

    def search(self, text: str, package_id: str | None = None) -> Iterator[models.SearchMatch]:
        """The calls that say a text, in any letter case. Package by package, and in each the newest first."""
        for name in self._packages(package_id):
            for page in self._api.posted_pages("/runs/search", {"packageId": name, "text": text}):
                yield from (from_wire(models.SearchMatch, match) for match in page["items"])

    def _packages(self, only: str | None) -> Iterator[str]:
        return (each["packageId"] for each in self._api.items("/packages", {})) if only is None else iter([only])
