"""A serialized value as text, cut into pieces that its later versions will have too."""

import re
from collections.abc import Callable, Mapping
from hashlib import sha256
from itertools import islice
from typing import Any, NamedTuple

from .._records import artifact_content, hash_json

Serialized = tuple[str, bytes]
Piece = str | list[str]

# A longer value is a piece, so that erasing a text leaves a hole that is noticed, and the checkpoint itself.
_LONGEST_INLINE = 8
_SHORTEST_PIECE, _LONGEST_PIECE, _LONGEST_LIST = 1024, 4096, 16
# Where an item of msgpack or JSON is likely to begin. Cuts that follow the content are the same again after a change
# before them. None of these bytes lies inside a UTF-8 character.
_ITEM_START = re.compile(rb"[{\n\xc7-\xc9\xd9-\xdb]")
# msgpack begins a list or a map with its length, which changes as it grows.
_LENGTH = re.compile(rb"[\x80-\x9f]|[\xdc\xde]..|[\xdd\xdf]....|", re.DOTALL)
_INSIDE_CHARACTER = re.compile(rb"[\x80-\xbf]{0,3}")


Edge = list[list[str]]
"""The end of each level of a value's tree, from the pieces up. They are still growing, so only the root names them."""


class Settled(NamedTuple):
    """All of a value's pieces but the last. A value that has only grown begins with those."""

    length: int
    digest: bytes
    edge: Edge
    list_count: int
    """How many of the value's lists, from the first, lie over these pieces alone."""


class Known(NamedTuple):
    """What is remembered of a value, which holds none of its content."""

    pieces: list[tuple[bytes, str]]
    """Each one's digest and artifact."""
    lists: dict[tuple[str, ...], str]
    settled: Settled


NOTHING = Known([], {}, Settled(0, b"", [], 0))


class Cut(NamedTuple):
    value: dict[str, str]
    fresh: list[Piece]
    """Those that were not known, each after what it names."""
    known: Known


def whole(serialized: Serialized) -> dict[str, str]:
    return {"type": serialized[0], "text": _text_of(serialized[1])}


def serialized_of(value: Mapping[str, str]) -> Serialized:
    return value["type"], value["text"].encode("utf-8", "surrogateescape")


def cut(package: str, serialized: Serialized, earlier: Known) -> Cut:
    kind, data = serialized[0], bytes(serialized[1])
    if len(data) <= _LONGEST_INLINE:
        return Cut(whole(serialized), [], NOTHING)
    fresh: list[Piece] = []

    def store(piece: Piece) -> str:
        fresh.append(piece)
        return _artifact_hash(package, piece)

    head = _end_of(_LENGTH, data, 0) if kind == "msgpack" else 0
    start = head + earlier.settled.length
    hasher = sha256(memoryview(data)[head:start])
    has_grown = start < len(data) and hasher.digest() == earlier.settled.digest
    base, start, hasher = (earlier, start, hasher) if has_grown else (NOTHING, head, sha256())
    pieces, edge = base.pieces[:-1], [*base.settled.edge]
    held, lists = dict(earlier.pieces[len(pieces) :]), dict(islice(base.lists.items(), base.settled.list_count))

    def list_of(items: list[str]) -> str:
        key = tuple(items)
        lists[key] = earlier.lists.get(key) or lists.get(key) or store(items)
        return lists[key]

    while True:
        item = _ITEM_START.search(data, start + _SHORTEST_PIECE, start + _LONGEST_PIECE)
        piece = data[start : item.start() if item else _end_of(_INSIDE_CHARACTER, data, start + _LONGEST_PIECE)]
        digest = sha256(piece).digest()
        held[digest] = held.get(digest) or store(_text_of(piece))
        pieces.append((digest, held[digest]))
        if start + len(piece) >= len(data):
            break
        _append(edge, held[digest], list_of)
        hasher.update(piece)
        start += len(piece)

    settled = Settled(start - head, hasher.digest(), [*edge], len(lists))
    _append(edge, held[digest], list_of)
    ends = [each for run in reversed(edge) for each in run]
    root = ends[0] if len(ends) == 1 else list_of(ends)
    return Cut({**whole((kind, data[:head])), "piece": root}, fresh, Known(pieces, lists, settled))


def _append(edge: Edge, item: str, list_of: Callable[[list[str]], str]) -> None:
    """It replaces runs and never changes one, so an earlier copy of the edge stays true."""
    for level, earlier in enumerate(edge):
        run = [*earlier, item]
        if len(run) < _LONGEST_LIST and (item >= "3" or not earlier):
            edge[level] = run
            return
        edge[level], item = [], list_of(run)
    edge.append([item])


def _end_of(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    found = pattern.match(data, start)
    return found.end() if found else start


def _text_of(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def _artifact_hash(package: str, piece: Piece) -> str:
    content: dict[str, Any] = {"schema": "threadseal.piece.v1", "payload": piece, "references": []}
    if isinstance(piece, list):
        references = [{"bundleHash": each, "role": "piece"} for each in piece]
        content = {"schema": "threadseal.pieces.v1", "payload": "", "references": references}
    return hash_json(artifact_content({**content, "identity": {"packageId": package}}))
