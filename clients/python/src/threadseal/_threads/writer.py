"""Sends one namespace's records in order, and together when they queue up. Of each value it sends only what is new."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._api import Api
from .._errors import ThreadsealError
from .._records import Fields
from .values import NOTHING, Known, Piece, Serialized, cut

Cutter = Callable[[str, Serialized], Fields]
"""Its first argument is a slot, which names the values that are likely to be alike, such as a channel's."""
Draft = Callable[[Cutter, bool], Fields]
"""Makes a record. With True the store has lacked something, so nothing may be left for it to carry over."""

_MOST_RECORDS, _MOST_PIECES = 40, 2000
# A character may take six bytes, and this keeps a request well inside its limit.
_PIECE_CHARACTERS = 512 * 1024
# A checkpoint follows close on a step's writes. They wait this long for it, which halves the commits.
_WAIT_SECONDS = 0.005


@dataclass
class _Queued:
    draft: Draft
    is_stored: bool = False


class ThreadWriter:
    def __init__(self, api: Api, place: Fields) -> None:
        self._api, self._place = api, place
        self._queue: deque[_Queued] = deque()
        self._turn = threading.Lock()
        self._has_checkpoint = threading.Event()
        self._last: dict[str, tuple[Known, str]] = {}
        """For each slot, the pieces of its last value, and the record that names them."""

    def add(self, draft: Draft, *, may_wait: bool = False) -> None:
        """Returns once the record is stored. Whichever thread has the turn sends what the others have queued."""
        own = _Queued(draft)
        self._queue.append(own)
        if not may_wait:
            self._has_checkpoint.set()
        with self._turn:
            if may_wait and not own.is_stored:
                self._has_checkpoint.wait(_WAIT_SECONDS)
            while self._queue and not own.is_stored:
                self._has_checkpoint.clear()
                group = [self._queue.popleft() for _ in range(min(len(self._queue), _MOST_RECORDS))]
                try:
                    self._send([each.draft for each in group], is_whole=False)
                except ThreadsealError as error:
                    if error.code == "ERR_UNAVAILABLE" and any(each is own for each in group):
                        raise
                    continue
                for each in group:
                    each.is_stored = True
            # Alone, only the record that is at fault fails.
            if not own.is_stored:
                self._send([draft], is_whole=True)

    def _send(self, drafts: list[Draft], *, is_whole: bool) -> None:
        if is_whole:
            self._last.clear()
        bases: set[str] = set()
        cuts: dict[str, tuple[Known, int]] = {}
        pieces: list[Piece] = []
        records: list[Fields] = []

        def cutter(slot: str, serialized: Serialized) -> Fields:
            last = self._last.get(slot) if len(bases) < _MOST_PIECES else None
            earlier = cuts.get(slot) or last
            value, fresh, known = cut(self._place["packageId"], serialized, earlier[0] if earlier else NOTHING)
            pieces.extend(fresh)
            if known.pieces:
                bases.update([last[1]] if last else [])
                cuts[slot] = known, len(records)
            return value

        for draft in drafts:
            records.append(draft(cutter, is_whole))
        *early, rest = _in_batches(pieces)
        request = {**self._place, "bases": list(bases)}
        for batch in early:
            self._api.call("POST", "/threads/records", {**request, "pieces": batch, "records": []})
        artifacts = self._api.call("POST", "/threads/records", {**request, "pieces": rest, "records": records})[
            "artifacts"
        ]
        self._last.update({slot: (known, artifacts[at]) for slot, (known, at) in cuts.items()})


def _in_batches(pieces: list[Piece]) -> Iterator[list[Piece]]:
    batch: list[Piece] = []
    characters = 0
    for piece in pieces:
        batch.append(piece)
        characters += len(piece) if isinstance(piece, str) else 64 * len(piece)
        if len(batch) == _MOST_PIECES or characters > _PIECE_CHARACTERS:
            yield batch
            batch, characters = [], 0
    yield batch
