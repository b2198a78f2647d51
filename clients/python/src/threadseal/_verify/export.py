"""The order of an export's blocks, and which checks each one goes to."""

from ..models import Seal
from .anchors import MOST_ANCHORS, CarriedAnchor, read_anchor
from .container import MAX_HELD_BYTES, Block
from .faults import DamageError, newer, require
from .history import History, OnRecord
from .log import Log
from .records import RECORD_KINDS
from .shapes import check_shape, is_count, label_of, one_of, optional, read_json
from .sources import Sources

_PARTS = ("manifest", "seal", "entries", "erased", "blob", "anchor", *RECORD_KINDS)
_MANIFEST = {"packageId": label_of(512), "scope": one_of("whole", "partial"), "base": optional(is_count)}


class Export:
    def __init__(self, first: Block, on_record: OnRecord | None) -> None:
        what = "The manifest"
        require(first.metadata.get("part") == "manifest", "The export does not start with a manifest")
        manifest = check_shape(read_json(first.data, what), {"version": is_count}, what)
        if manifest["version"] != 1:
            raise newer(f"a manifest of version {manifest['version']}")
        check_shape(manifest, _MANIFEST, what)
        self.package_id: str = manifest["packageId"]
        self.scope: str = manifest["scope"]
        self.sources = Sources()
        self.logs: list[Log] = []
        self.anchors: list[CarriedAnchor] = []
        self._whole = self.scope == "whole"
        self._gapless_from: int | None = 0 if self._whole else manifest.get("base")
        self._history = History(self.package_id, whole=self._whole, on_record=on_record)
        self._has_records = False
        self._log: Log | None = None
        self._exporter: Log | None = None

    def add(self, block: Block) -> None:
        part = block.metadata.get("part")
        if part not in _PARTS:
            if block.metadata.get("critical") is True:
                raise newer("a critical part that this version does not know")
            return
        if part == "blob":
            self._history.add_blob(block)
            return
        require(block.size <= MAX_HELD_BYTES, f"A block of part {part} is over 24 MiB")
        if part == "anchor":
            if len(self.anchors) < MOST_ANCHORS:
                self.anchors.append(read_anchor(block.data, [log.seal for log in self.logs]))
            return
        require(part != "manifest", "The export has a second manifest")
        self._history.expect_no_blob()
        is_log = part in ("seal", "entries")
        require(not (is_log and self._has_records), "Part of a log follows a record")
        self._has_records = not is_log
        if part == "seal":
            self._open_log(block)
        elif part == "entries":
            self._read_entries(block)
        elif part == "erased":
            self._history.add_erased(block)
        else:
            self._history.add_record(part, block)

    def finish(self) -> Seal:
        """Returns the exporter's seal."""
        if self._exporter is None:
            raise DamageError("The export has no exporter's seal")
        self._exporter.finish()
        is_gapless = self._gapless_from is None or self._exporter.last_gap_end <= self._gapless_from
        require(is_gapless, "The exporter's log leaves out entries that the manifest promises")
        self._history.finish()
        self.sources.finish()
        return self._exporter.seal

    def _open_log(self, block: Block) -> None:
        role = block.metadata.get("role")
        require(role in ("source", "exporter"), "A seal has no valid role")
        require(self._exporter is None, "A seal follows the exporter's")
        if self._log:
            self._log.finish()
        self._log = Log(block.data, self.package_id)
        self.logs.append(self._log)
        if role == "exporter":
            self._exporter = self._log
        else:
            self.sources.add_log(self._log)

    def _read_entries(self, block: Block) -> None:
        if self._log is None:
            raise DamageError("Entries come before any seal")
        for index, entry in self._log.read(block.data):
            self.sources.check_citation(entry)
            if self._exporter is None:
                self.sources.add_entry(self._log.seal.origin, index, entry)
            elif entry["kind"] == "import":
                self.sources.pair(entry, whole=self._whole)
            elif entry["kind"] == "distrust":
                self.sources.withdraw(entry["id"])
            else:
                self._history.add_entry(entry)
