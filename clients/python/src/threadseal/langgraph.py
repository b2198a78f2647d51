"""A LangGraph checkpointer whose threads are sealed history. It needs `pip install "threadseal[langgraph]"`."""

import asyncio
import functools
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from itertools import groupby, islice
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import (
    WRITES_IDX_MAP,
    BaseCheckpointSaver,
    ChannelVersions,
    Checkpoint,
    CheckpointMetadata,
    CheckpointTuple,
    DeltaChannelHistory,
    get_checkpoint_metadata,
)
from langgraph.checkpoint.serde.base import SerializerProtocol

from ._client import Client
from ._errors import ThreadsealError, invalid
from ._records import Fields
from ._threads.store import Threads
from ._threads.values import Serialized, serialized_of, whole
from ._threads.writer import Cutter

__all__ = ["ThreadsealSaver"]


class ThreadsealSaver(BaseCheckpointSaver[int]):
    """Serves sync and async graphs alike: `builder.compile(checkpointer=ThreadsealSaver(Client(), "support"))`.

    Whatever deletes is a logged erasure. That needs admin scope, and raises `ERR_LEGAL_HOLD` under a hold or a rule.
    """

    def __init__(self, client: Client, package: str = "langgraph", *, serde: SerializerProtocol | None = None) -> None:
        super().__init__(serde=serde)
        self._threads = Threads(client._api, package)

    def get_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        saved = self._find(config)
        return self._tuple_of(saved) if saved else None

    def list(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> Iterator[CheckpointTuple]:
        thread_id = _setting(config, "thread_id")
        found = self._threads.saved(
            threadId=None if thread_id is None else str(thread_id),
            namespace=_setting(config, "checkpoint_ns"),
            id=_setting(config, "checkpoint_id") or None,
            before=_setting(before, "checkpoint_id") or None,
            limit=100 if filter else min(100, max(1, limit or 100)),
        )

        def matches(saved: Fields) -> bool:
            metadata = self._load(saved["metadata"])
            return all(metadata.get(key) == value for key, value in (filter or {}).items())

        return map(self._tuple_of, islice((saved for saved in found if matches(saved)), limit and max(0, limit)))

    def put(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        place, parent_id, values = _place_of(config), _setting(config, "checkpoint_id"), checkpoint["channel_values"]
        fields = {
            "id": checkpoint["id"],
            **({"parentId": parent_id} if parent_id else {}),
            "checkpoint": whole(self.serde.dumps_typed({**checkpoint, "channel_values": {}})),
            "metadata": whole(self.serde.dumps_typed(get_checkpoint_metadata(config, metadata))),
        }
        versions = {**dict.fromkeys(values, ""), **new_versions, **checkpoint["channel_versions"]}

        def dump(name: str) -> Serialized | None:
            return self.serde.dumps_typed(values[name]) if name in values else None

        changed = {name: dump(name) for name in versions if name in new_versions or not versions[name]}

        def draft(cutter: Cutter, is_whole: bool) -> Fields:
            channels = [{"name": name, "version": str(version)} for name, version in versions.items()]
            given = (
                {name: changed.get(name) or dump(name) for name in versions} if is_whole or not parent_id else changed
            )
            cut = {name: {"value": value and cutter(f"channel {name}", value)} for name, value in given.items()}
            return {**fields, "channels": [{**channel, **cut.get(channel["name"], {})} for channel in channels]}

        self._threads.writer(place).add(draft)
        return _config_of(place, checkpoint["id"])

    def put_writes(
        self, config: RunnableConfig, writes: Sequence[tuple[str, Any]], task_id: str, task_path: str = ""
    ) -> None:
        dumped = [
            (WRITES_IDX_MAP.get(channel, index), channel, self.serde.dumps_typed(value))
            for index, (channel, value) in enumerate(writes)
        ]
        fields = {"id": _setting(config, "checkpoint_id"), "taskId": task_id, "taskPath": task_path}

        def draft(cutter: Cutter, _is_whole: bool) -> Fields:
            cut = [{"index": i, "channel": name, "value": cutter(f"write {name}", value)} for i, name, value in dumped]
            return {**fields, "writes": cut}

        self._threads.writer(_place_of(config)).add(draft, may_wait=True)

    def delete_thread(self, thread_id: str) -> None:
        self._threads.erase("The thread was deleted", threadId=str(thread_id))

    def delete_for_runs(self, run_ids: Sequence[str]) -> None:
        """Reads the metadata of every checkpoint in the package."""
        wanted = set(map(str, run_ids))
        found = self._threads.saved(values=False) if wanted else ()
        going = (saved for saved in found if str(self._load(saved["metadata"]).get("run_id")) in wanted)
        self._threads.erase_checkpoints("The run was deleted", going)

    def copy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        for saved in self._threads.saved(threadId=str(source_thread_id)):
            self._threads.copy(saved, str(target_thread_id))

    def prune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        """`keep_latest` also keeps the ancestors that a delta channel is rebuilt from."""
        if strategy not in ("keep_latest", "delete"):
            raise invalid('strategy must be "keep_latest" or "delete"')
        if strategy == "delete":
            for thread_id in thread_ids:
                self.delete_thread(thread_id)
        else:
            going = (saved for thread_id in thread_ids for saved in self._superseded(str(thread_id)))
            self._threads.erase_checkpoints("The thread was pruned", going)

    def get_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        """Reads ancestors by the page. One that is gone is an error, since the channel would silently lose content."""
        histories: dict[str, DeltaChannelHistory] = {name: {"writes": []} for name in channels}
        target, unseeded = self._find(config, values=False) or {}, set(channels)
        wanted = target.get("parentId")
        for saved in self._threads.saved(**_place_of(config), before=target["id"], limit=50) if wanted else ():
            if saved["id"] != wanted:
                continue
            for name in unseeded:
                histories[name]["writes"][:0] = self._writes_of(saved, name)
            for name, value in _values_in(saved):
                if name in unseeded:
                    histories[name]["seed"] = self._load(value)
                    unseeded.remove(name)
            wanted = saved.get("parentId")
            if not wanted or not unseeded:
                break
        if wanted and (lost := [each["name"] for each in target["channels"] if each["name"] in unseeded]):
            raise ThreadsealError(
                "ERR_ARTIFACT_ERASED", f"The channel {lost[0]!r} is built on a checkpoint that is gone"
            )
        return histories

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        return await asyncio.to_thread(self.get_tuple, config)

    async def alist(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> AsyncIterator[CheckpointTuple]:
        take = functools.partial(next, self.list(config, filter=filter, before=before, limit=limit), None)
        while found := await asyncio.to_thread(take):
            yield found

    async def aput(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        return await asyncio.to_thread(self.put, config, checkpoint, metadata, new_versions)

    async def aput_writes(
        self, config: RunnableConfig, writes: Sequence[tuple[str, Any]], task_id: str, task_path: str = ""
    ) -> None:
        await asyncio.to_thread(self.put_writes, config, writes, task_id, task_path)

    async def adelete_thread(self, thread_id: str) -> None:
        await asyncio.to_thread(self.delete_thread, thread_id)

    async def adelete_for_runs(self, run_ids: Sequence[str]) -> None:
        await asyncio.to_thread(self.delete_for_runs, run_ids)

    async def acopy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        await asyncio.to_thread(self.copy_thread, source_thread_id, target_thread_id)

    async def aprune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        await asyncio.to_thread(self.prune, thread_ids, strategy=strategy)

    async def aget_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        return await asyncio.to_thread(self.get_delta_channel_history, config=config, channels=channels)

    def _superseded(self, thread_id: str) -> Iterator[Fields]:
        for _, namespace in groupby(
            self._threads.saved(threadId=thread_id, values=False), lambda each: each["namespace"]
        ):
            wanted, unseeded = None, set[str]()
            for position, saved in enumerate(namespace):
                if position == 0:
                    unseeded = set(self._load(saved["metadata"]).get("counters_since_delta_snapshot") or ())
                elif saved["id"] != wanted or not unseeded:
                    yield saved
                    continue
                wanted, unseeded = saved.get("parentId"), unseeded - {name for name, _ in _values_in(saved)}

    def _find(self, config: RunnableConfig, *, values: bool = True) -> Fields | None:
        wanted = _setting(config, "checkpoint_id") or None
        return next(self._threads.saved(**_place_of(config), id=wanted, values=values, limit=1), None)

    def _load(self, value: Fields) -> Any:
        return self.serde.loads_typed(serialized_of(value))

    def _writes_of(self, saved: Fields, only: str | None = None) -> Any:
        wanted = (write for write in saved["writes"] if only in (None, write["channel"]))
        return [(write["taskId"], write["channel"], self._load(write["value"])) for write in wanted]

    def _tuple_of(self, saved: Fields) -> CheckpointTuple:
        checkpoint = self._load(saved["checkpoint"])
        checkpoint["channel_values"] = {name: self._load(value) for name, value in _values_in(saved)}
        parent = _config_of(saved, saved["parentId"]) if "parentId" in saved else None
        metadata = self._load(saved["metadata"])
        return CheckpointTuple(_config_of(saved, saved["id"]), checkpoint, metadata, parent, self._writes_of(saved))


def _values_in(saved: Fields) -> Iterator[tuple[str, Fields]]:
    return ((channel["name"], channel["value"]) for channel in saved["channels"] if channel["value"])


def _setting(config: RunnableConfig | None, name: str) -> Any:
    return config.get("configurable", {}).get(name) if config else None


def _place_of(config: RunnableConfig) -> dict[str, str]:
    if (thread_id := _setting(config, "thread_id")) is None:
        raise invalid('A checkpointer needs "thread_id" in the config\'s "configurable"')
    return {"threadId": str(thread_id), "namespace": _setting(config, "checkpoint_ns") or ""}


def _config_of(place: Fields, checkpoint_id: str) -> RunnableConfig:
    names = {"thread_id": place["threadId"], "checkpoint_ns": place["namespace"], "checkpoint_id": checkpoint_id}
    return {"configurable": names}
