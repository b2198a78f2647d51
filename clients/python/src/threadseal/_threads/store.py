"""One package's threads, as the store has them: values stay serialized here."""

import functools
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from .._api import Api
from .._errors import ThreadsealError
from .._records import Fields
from .values import serialized_of
from .writer import Cutter, ThreadWriter

_ARTIFACTS_PER_ERASURE = 2000


class Threads:
    def __init__(self, api: Api, package: str) -> None:
        self._api, self._package = api, package

        @functools.lru_cache(200)
        def writer(thread_id: str, namespace: str) -> ThreadWriter:
            return ThreadWriter(api, {"packageId": package, "threadId": thread_id, "namespace": namespace})

        self._writer = writer

    def writer(self, place: Fields) -> ThreadWriter:
        return self._writer(place["threadId"], place["namespace"])

    def saved(self, **query: Any) -> Iterator[Fields]:
        """Namespace by namespace, and in each the newest first."""
        fields = {name: value for name, value in query.items() if value is not None}
        for page in self._api.posted_pages("/threads/checkpoints", {"packageId": self._package, **fields}):
            yield from page["items"]

    def copy(self, saved: Fields, thread_id: str) -> None:
        def cut(cutter: Cutter, slot: str, holder: Fields) -> Fields:
            return {**holder, "value": holder["value"] and cutter(slot, serialized_of(holder["value"]))}

        def checkpoint(cutter: Cutter, _is_whole: bool) -> Fields:
            fields = {name: saved[name] for name in ("id", "parentId", "checkpoint", "metadata") if name in saved}
            return {**fields, "channels": [cut(cutter, f"channel {each['name']}", each) for each in saved["channels"]]}

        def writes(task: Fields, given: list[Fields], cutter: Cutter, _is_whole: bool) -> Fields:
            return {
                **task,
                "id": saved["id"],
                "writes": [cut(cutter, f"write {each['channel']}", each) for each in given],
            }

        writer = self.writer({**saved, "threadId": thread_id})
        for task, given in groupby(
            saved["writes"], lambda each: {"taskId": each["taskId"], "taskPath": each["taskPath"]}
        ):
            writer.add(functools.partial(writes, task, list(given)))
        writer.add(checkpoint)

    def erase(self, reason: str, **target: Any) -> None:
        try:
            self._api.finish(
                self._api.call("POST", "/erasures", {"packageId": self._package, "reason": reason, **target})
            )
        except ThreadsealError as error:
            if error.code != "ERR_PACKAGE_NOT_FOUND":
                raise

    def erase_checkpoints(self, reason: str, going: Iterable[Fields]) -> None:
        artifacts = [each for saved in going for each in saved["artifacts"]]
        for start in range(0, len(artifacts), _ARTIFACTS_PER_ERASURE):
            self.erase(reason, artifacts=artifacts[start : start + _ARTIFACTS_PER_ERASURE])
