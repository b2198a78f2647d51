"""The exporter's entries, and the records and blobs that answer to them: rules 3, 4, 5 and 9."""

from collections import deque
from collections.abc import Callable
from hashlib import sha256

from .._records import BLOB_SCHEMA, Fields
from .container import Block
from .faults import require
from .records import RECORD_KINDS, blob_named_by, read_record

OnRecord = Callable[[str, str, Fields], None]
"""Takes a kind, an id and a record's content; or `branch`, a name and the entry that moves it."""


class History:
    def __init__(self, package_id: str, *, whole: bool, on_record: OnRecord | None) -> None:
        self._package_id = package_id
        self._whole = whole
        self._on_record = on_record or (lambda *_: None)
        self._awaited: deque[tuple[str, str, str]] = deque()
        self._records: set[bytes] = set()
        self._blobs: set[tuple[str, int]] = set()
        self._awaited_blob: tuple[str, int] | None = None
        self._left_out: set[str] = set()
        self._erasures: set[str] = set()
        self._branches: dict[str, str] = {}

    def add_entry(self, entry: Fields) -> None:
        if entry["kind"] in RECORD_KINDS:
            self._awaited.append((entry["kind"], entry["id"], entry["digest"]))
        elif entry["kind"] == "erasure":
            self._erasures.add(entry["id"])
        elif entry["kind"] == "restored":
            self._erasures.discard(entry["id"])
        elif entry["kind"] == "branch":
            self._branches[entry["id"]] = entry["to"]
            self._on_record("branch", entry["id"], entry)

    def add_record(self, kind: str, block: Block) -> None:
        record_id, digest = self._next_entry(kind)
        require(block.sha256 == digest, f"The {kind} in the file is not the one entered as {digest}")
        content = read_record(block, kind, record_id, self._package_id)
        if self._whole:
            for needed in _needs(kind, content):
                require(_key(*needed) in self._records, f"The {kind} {record_id} lacks the {needed[0]} {needed[1]}")
        if kind == "artifact" and content["schema"] == BLOB_SCHEMA:
            blob = blob_named_by(content["payload"], record_id)
            self._awaited_blob = None if blob in self._blobs else blob
        self._records.add(_key(kind, record_id))
        self._on_record(kind, record_id, content)

    def add_erased(self, block: Block) -> None:
        record_id, digest = self._next_entry("artifact")
        require(
            block.size == 0 and block.metadata.get("id") == record_id == digest, "An erased block is not for its entry"
        )
        self._records.add(_key("artifact", record_id))
        self._left_out.add(record_id)

    def add_blob(self, block: Block) -> None:
        blob = (block.sha256, block.size)
        require(blob == self._awaited_blob, "A blob is not the one that the artifact before it needs")
        self._blobs.add(blob)
        self._awaited_blob = None

    def expect_no_blob(self) -> None:
        """Called wherever something other than a blob comes next."""
        require(self._awaited_blob is None, "A blob artifact's bytes are missing")

    def finish(self) -> None:
        self.expect_no_blob()
        require(not self._awaited, "A record that the log names is missing")
        require(self._left_out <= self._erasures, "An artifact is left out with no erasure entry")
        if self._whole:
            heads = (_key("revision", head) for head in self._branches.values())
            require(self._records.issuperset(heads), "A branch's revision is missing")

    def _next_entry(self, kind: str) -> tuple[str, str]:
        require(self._awaited and self._awaited[0][0] == kind, f"A block of part {kind} has no entry in its place")
        _, record_id, digest = self._awaited.popleft()
        require(_key(kind, record_id) not in self._records, f"The {kind} {digest} is entered twice")
        return record_id, digest


def _key(kind: str, record_id: str) -> bytes:
    return sha256(ascii((kind, record_id)).encode()).digest()


def _needs(kind: str, content: Fields) -> list[tuple[str, str]]:
    if kind == "revision":
        revision, references = content["parentRevisionHash"], content["artifacts"]
    elif kind == "execution":
        revision, references = content["revisionHash"], content["inputArtifacts"] + content["outputArtifacts"]
    else:
        return []
    artifacts = [("artifact", reference["bundleHash"]) for reference in references]
    return [("revision", revision), *artifacts] if revision else artifacts
