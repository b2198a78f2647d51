"""One log in an export: its seal, then lines that must add up to it."""

import io
import re
from collections.abc import Iterable, Iterator
from hashlib import sha256

from .._records import Fields
from ..models import Gap, Seal
from .faults import newer, require
from .merkle import Tree, leaf_hash
from .seal import read_seal
from .shapes import (
    Shape,
    check_shape,
    is_boolean,
    is_count,
    is_hash,
    is_name,
    label_of,
    matching,
    nullable,
    object_of,
    optional,
    read_json,
)

_GAP = re.compile(rb'\[(0|[1-9][0-9]?),"([0-9a-f]{64})"\]')
_EVERY_ENTRY: Shape = {
    "v": lambda version: version == 1,
    "id": is_name,
    "time": is_name,
    "writer": is_name,
    "source": optional(object_of({"origin": is_name, "index": is_count})),
}
_RECORD_ENTRY: Shape = {
    "digest": is_hash,
    "localId": optional(matching("(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")),
}
_ENTRY_KINDS: dict[str, Shape] = {
    **dict.fromkeys(("artifact", "revision", "execution"), _RECORD_ENTRY),
    "branch": {"id": label_of(256), "from": nullable(is_hash), "to": is_hash},
    "import": {"size": is_count, "rootHash": is_hash, "publicKey": is_hash, "digest": is_hash, "trusted": is_boolean},
    "erasure": {"id": is_hash, "reason": is_name, "mayReturn": optional(is_boolean)},
    "restored": {"id": is_hash},
    "retention": {"keepAtLeast": nullable(is_count), "eraseAfter": nullable(is_count)},
    "hold": {"held": is_boolean, "reason": is_name},
    "distrust": {"id": is_hash},
}


class Log:
    def __init__(self, seal_block: bytes, package_id: str) -> None:
        self.seal = read_seal(seal_block, package_id)
        self.excerpt = sha256(seal_block + b"\n")
        self.last_gap_end = 0
        self.gaps: list[Gap] = []
        self._tree = Tree()

    def read(self, block: bytes) -> Iterator[tuple[int, Fields]]:
        """Yields the entries of known kinds in an `entries` block, each with its index."""
        require(block.endswith(b"\n") or not block, f"The log of {self.seal.origin} has an unfinished line")
        self.excerpt.update(block)
        for ended_line in io.BytesIO(block):
            line, index = ended_line[:-1], self._tree.size
            if gap := _GAP.fullmatch(line):
                level = int(gap[1])
                require(index % 2**level == 0, f"The log of {self.seal.origin} has a misplaced gap at {index}")
                self._tree.append(bytes.fromhex(gap[2].decode()), level)
                self.last_gap_end = self._tree.size
                start = self.gaps.pop().start if self.gaps and self.gaps[-1].end == index else index
                self.gaps.append(Gap(start, self._tree.size))
            else:
                self._tree.append(leaf_hash(line))
                if entry := _read_entry(line, f"Entry {index} of {self.seal.origin}"):
                    yield index, entry

    def finish(self) -> None:
        adds_up = self._tree.size == self.seal.size and self._tree.root().hex() == self.seal.root_hash
        require(adds_up, f"The log of {self.seal.origin} does not add up to its seal")


def _read_entry(line: bytes, what: str) -> Fields | None:
    entry = check_shape(read_json(line, what), {"v": is_count}, what)
    if entry["v"] > 1:
        raise newer(f"an entry of version {entry['v']}")
    shape = _ENTRY_KINDS.get(check_shape(entry, {"kind": is_name}, what)["kind"])
    return check_shape(check_shape(entry, _EVERY_ENTRY, what), shape, what) if shape else None


def gaps_under(seal: Seal, logs: Iterable[Log]) -> list[Gap]:
    """The entries that no part of a log shows. It may have come in over several imports."""
    shown = []
    for log in logs:
        if log.seal.origin == seal.origin:
            edges = [0, *(edge for gap in log.gaps for edge in (gap.start, gap.end)), log.seal.size]
            shown += [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]
    gaps, reached = [], 0
    for start, stop in [*sorted(shown), (seal.size, seal.size)]:
        if reached < min(start, seal.size):
            gaps.append(Gap(reached, min(start, seal.size)))
        reached = max(reached, stop)
    return gaps
