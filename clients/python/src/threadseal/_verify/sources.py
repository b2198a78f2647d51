"""The logs that an export carries from other stores, and what cites them: rules 6, 7 and 10."""

from collections import defaultdict, deque
from hashlib import sha256

from .._records import Fields
from ..models import Seal
from .faults import require
from .log import Log


class Sources:
    def __init__(self) -> None:
        self.imported: list[tuple[Seal, bool]] = []
        """Each source's seal, and whether the exporter trusted it."""
        self._citable: set[bytes] = set()
        self._unpaired: defaultdict[tuple[str, int, str, str], deque[Log]] = defaultdict(deque)

    def add_log(self, log: Log) -> None:
        seal = log.seal
        self._unpaired[seal.origin, seal.size, seal.root_hash, seal.public_key].append(log)

    def add_entry(self, origin: str, index: int, entry: Fields) -> None:
        self._citable.add(_citation(origin, index, entry))

    def check_citation(self, entry: Fields) -> None:
        if source := entry.get("source"):
            is_found = _citation(source["origin"], source["index"], entry) in self._citable
            require(is_found, f"An imported {entry['kind']} cites an entry that is absent or different")

    def pair(self, entry: Fields, *, whole: bool) -> None:
        """Takes an `import` entry of the exporter's log."""
        logs = self._unpaired.get((entry["id"], entry["size"], entry["rootHash"], entry["publicKey"]))
        require(logs or not whole, "An import's source log is missing")
        if logs:
            log = logs.popleft()
            is_as_imported = log.excerpt.hexdigest() == entry["digest"]
            require(is_as_imported or not whole, f"The log of {log.seal.origin} is not what was imported")
            self.imported.append((log.seal, entry["trusted"]))

    def withdraw(self, public_key: str) -> None:
        """Takes a `distrust` entry of the exporter's log."""
        self.imported = [(seal, trusted and seal.public_key != public_key) for seal, trusted in self.imported]

    def finish(self) -> None:
        require(not any(self._unpaired.values()), "A source log has no import entry")


def _citation(origin: str, index: int, entry: Fields) -> bytes:
    """What an entry and the one that it cites must share, as a digest to keep memory low."""
    subject = entry["to"] if entry["kind"] == "branch" else (entry["id"], entry.get("digest"))
    return sha256(ascii((origin, index, entry["kind"], subject)).encode()).digest()
