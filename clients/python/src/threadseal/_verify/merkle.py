"""The tree of RFC 6962, section 2.1, built from left to right in logarithmic memory."""

from collections.abc import Sequence
from hashlib import sha256


def leaf_hash(data: bytes) -> bytes:
    return sha256(b"\x00" + data).digest()


def _node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


class Tree:
    def __init__(self) -> None:
        self.size = 0
        # One complete subtree for each set bit of the size, the largest first.
        self._peaks: list[bytes] = []

    def append(self, subtree: bytes, level: int = 0) -> None:
        """Adds a complete subtree of 2^level leaves. The size must be a multiple of that."""
        carries = self.size >> level
        while carries & 1:
            subtree = _node_hash(self._peaks.pop(), subtree)
            carries >>= 1
        self._peaks.append(subtree)
        self.size += 1 << level

    def root(self) -> bytes:
        """Of a tree that is not empty."""
        root = self._peaks[-1]
        for peak in reversed(self._peaks[:-1]):
            root = _node_hash(peak, root)
        return root


def _climb(index: int, last: int, start: bytes, path: Sequence[bytes]) -> tuple[bytes, bytes] | None:
    """RFC 9162, sections 2.1.3.2 and 2.1.4.2. Gives the root of the tree that ends at `start`, and of the whole."""
    left = whole = start
    for sibling in path:
        if last == 0:
            return None
        if index & 1 or index == last:
            left, whole = _node_hash(sibling, left), _node_hash(sibling, whole)
            while index and not index & 1:
                index, last = index >> 1, last >> 1
        else:
            whole = _node_hash(whole, sibling)
        index, last = index >> 1, last >> 1
    return (left, whole) if last == 0 else None


def is_included(leaf: bytes, index: int, size: int, path: Sequence[bytes], root: bytes) -> bool:
    roots = _climb(index, size - 1, leaf, path) if index < size else None
    return roots is not None and roots[1] == root


def is_extended(old_size: int, old_root: bytes, size: int, root: bytes, path: Sequence[bytes]) -> bool:
    if old_size >= size or not path:
        return (old_size, old_root) == (size, root) and not path
    start, *rest = [old_root, *path] if old_size & (old_size - 1) == 0 else path
    index, last = old_size - 1, size - 1
    while index & 1:
        index, last = index >> 1, last >> 1
    return _climb(index, last, start, rest) == (old_root, root)
