"""What calls take and return. Fields are the API's, in snake case. Payloads stay out of `repr`, and so out of logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from types import EllipsisType
from typing import Any, Literal

ExecutionStatus = Literal["success", "failure"]
RevisionSource = Literal["human", "ai", "migration", "system"]


# Artifacts


@dataclass(frozen=True)
class ArtifactReference:
    bundle_hash: str
    role: str


@dataclass(frozen=True)
class ArtifactIdentity:
    package_id: str
    revision_id: str | None = None
    revision_hash: str | None = None


@dataclass(frozen=True)
class ArtifactBundle:
    schema: str
    identity: ArtifactIdentity
    payload: Any = field(default=None, repr=False)
    references: list[ArtifactReference] = field(default_factory=list)


@dataclass(frozen=True)
class ArtifactCaptureResult:
    id: str
    bundle_hash: str
    created_at: str


@dataclass(frozen=True)
class ArtifactRecord:
    id: str
    bundle_hash: str
    created_at: str
    artifact_bundle: ArtifactBundle


@dataclass(frozen=True)
class ArtifactVerifyResult:
    bundle_hash: str
    verified: bool


# Revisions and branches


@dataclass(frozen=True)
class RevisionMetadata:
    author: str
    message: str
    created_by: str
    timestamp: str | datetime
    source: RevisionSource
    tags: Sequence[str] = ()


@dataclass(frozen=True)
class RevisionRecord:
    revision_hash: str
    package_id: str
    parent_revision_hash: str | None
    author: str
    message: str
    created_by: str
    timestamp: str
    source: RevisionSource
    metadata: dict[str, Any]
    created_at: str
    artifacts: list[ArtifactReference]


@dataclass(frozen=True)
class RevisionCreateResult:
    revision_hash: str
    revision: RevisionRecord


@dataclass(frozen=True)
class Branch:
    package_id: str
    name: str
    revision_hash: str
    updated_at: str


# Executions


@dataclass(frozen=True)
class ExecutionRecord:
    execution_id: str
    package_id: str
    revision_hash: str
    provider: str
    model: str
    prompt_hash: str
    parameters: Any = field(repr=False)
    input_artifacts: list[ArtifactReference]
    output_artifacts: list[ArtifactReference]
    result_hash: str
    status: ExecutionStatus
    started_at: str
    finished_at: str
    created_at: str


@dataclass(frozen=True)
class ExecutionCreateResult:
    execution_id: str
    result_hash: str
    execution: ExecutionRecord


@dataclass(frozen=True)
class ReplayExecutionResult:
    execution_id: str
    verified: bool
    result_hash: str
    sealed: bool
    erased: list[str]
    untrusted_source: dict[str, str] | None = None
    """The `origin` and key `fingerprint` of a store that it came by and that is not trusted. It is then only intact."""


# Batches. A field left at `...` is not sent, which is not the same as None.


@dataclass(frozen=True)
class BatchReference:
    """Names an artifact by its position in the same batch."""

    artifact: int
    role: str


@dataclass(frozen=True)
class BatchArtifact:
    schema: str
    payload: Any = field(repr=False)
    references: Sequence[ArtifactReference] = ()


@dataclass(frozen=True)
class BatchBlob:
    content: bytes = field(repr=False)
    media_type: str = "application/octet-stream"


@dataclass(frozen=True, kw_only=True)
class BatchRevision:
    artifacts: Sequence[ArtifactReference | BatchReference]
    metadata: RevisionMetadata
    parent_revision_hash: str | None = None


@dataclass(frozen=True, kw_only=True)
class BatchExecution:
    """Stands on the batch's revision, unless it names another."""

    provider: str
    model: str
    prompt_hash: str
    parameters: Any = field(repr=False)
    input_artifacts: Sequence[ArtifactReference | BatchReference]
    output_artifacts: Sequence[ArtifactReference | BatchReference]
    status: ExecutionStatus
    started_at: str | datetime
    finished_at: str | datetime
    revision_hash: str | EllipsisType = ...


@dataclass(frozen=True)
class BatchBranch:
    """By default it moves to the batch's revision, and must be new or at that revision's parent."""

    name: str
    revision_hash: str | EllipsisType = ...
    expected: str | EllipsisType | None = ...


@dataclass(frozen=True)
class BatchResult:
    artifacts: list[ArtifactCaptureResult]
    revision: RevisionRecord | None = None
    execution: ExecutionRecord | None = None
    branch: Branch | None = None


# Seals, containers and jobs


@dataclass(frozen=True)
class Seal:
    origin: str
    size: int
    root_hash: str
    note: str
    public_key: str


@dataclass(frozen=True)
class Gap:
    """The entries from `start` up to, but not including, `end`."""

    start: int
    end: int


@dataclass(frozen=True)
class Origin:
    """One log in a container's chain of custody. It is `vouched` if a trusted exporter trusted it on import."""

    role: Literal["exporter", "source"]
    trust: Literal["trusted", "vouched", "untrusted"]
    seal: Seal
    gaps: list[Gap] = field(default_factory=list)
    """The entries under the seal that the file leaves out. With any, it holds only a part of this log."""


@dataclass(frozen=True)
class Anchor:
    """Covers the first `size` entries of a log. It has a time and a name only under a root or key that you gave."""

    kind: Literal["timestamp", "cosignature"]
    origin: str
    size: int
    existed_by: datetime | None = None
    says: str | None = None

    def __str__(self) -> str:
        if self.existed_by is None:
            return f"A {self.kind} of {self.origin} that was not checked"
        return (
            f"The first {self.size} entries of {self.origin} existed by {self.existed_by.isoformat()}, says {self.says}"
        )


@dataclass(frozen=True)
class Verification:
    """A damaged file has only its `problem`. It is true only when verified, so that `if` cannot pass a bad file."""

    verdict: Literal["verified", "untrusted", "damaged"]
    problem: str | None = None
    kind: str | None = None
    signer: str | None = None
    signed_at: str | None = None
    package_id: str | None = None
    scope: str | None = None
    origins: list[Origin] = field(default_factory=list)
    anchors: list[Anchor] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.verdict == "verified"


@dataclass(frozen=True)
class RecordCounts:
    artifacts: int
    revisions: int
    executions: int


@dataclass(frozen=True)
class ExportResult:
    package_id: str
    size: int
    sha256: str
    counts: RecordCounts
    seal: Seal


@dataclass(frozen=True)
class ImportedBranch:
    name: str
    revision_hash: str
    outcome: Literal["created", "advanced", "unchanged", "diverged"]
    kept_as: str | None = None


@dataclass(frozen=True)
class ImportResult:
    package_id: str
    trusted: bool
    added: RecordCounts
    already_held: int
    branches: list[ImportedBranch]
    origins: list[Origin]


@dataclass(frozen=True)
class Job:
    """`progress`, `result` and `error` are as the API gives them."""

    job_id: str
    kind: str
    state: Literal["queued", "running", "succeeded", "failed"]
    created_at: str
    progress: dict[str, Any] | None = None
    result: dict[str, Any] | None = None
    error: dict[str, Any] | None = field(default=None, repr=False)


# Shadow Threads zips


@dataclass(frozen=True)
class MigrationManifest:
    root_revision_hash: str
    artifact_count: int
    revision_count: int


@dataclass(frozen=True)
class MigrationExportResult:
    zip_path: str
    manifest: MigrationManifest
    left_out: list[str]


@dataclass(frozen=True)
class MigrationImportResult(MigrationManifest):
    ok: bool


@dataclass(frozen=True)
class MigrationVerifyResult(MigrationImportResult):
    matches: bool


# Vectors


@dataclass(frozen=True)
class AddVectorsResult:
    added: int
    replaced: int
    unchanged: int
    revision_hash: str


@dataclass(frozen=True)
class StoredVector:
    id: str
    vector: list[float] = field(repr=False)
    metadata: dict[str, Any] = field(repr=False)
    source: str | None = None


@dataclass(frozen=True)
class VectorMatch:
    id: str
    score: float
    metadata: dict[str, Any] = field(repr=False)
    source: str | None = None


@dataclass(frozen=True)
class VectorSearchResult:
    matches: list[VectorMatch]
    exact: bool
    revision_hash: str
    execution_id: str | None = None


@dataclass(frozen=True)
class CollectionInfo:
    collection: str
    revision_hash: str
    dimensions: int
    metric: str
    model: str | None
    partition_key: str | None
    shards: int
    index: str
    compression: str
    pca_dimensions: int | None


@dataclass(frozen=True)
class CollectionStats(CollectionInfo):
    count: int
    replaced: int
    segments: int
    vector_bytes: int
    tier: str
    indexed: int
    index_bytes: int | None = None
    hits: dict[str, int] | None = None
    recall: float | None = None


# Runs


@dataclass(frozen=True)
class Spent:
    input_tokens: int
    """With the cached."""
    cached_tokens: int
    output_tokens: int
    cost: float | None
    """An estimate in dollars, or None if any call is unpriced."""


@dataclass(frozen=True)
class ModelUsage(Spent):
    day: str
    model: str
    calls: int


@dataclass(frozen=True, kw_only=True)
class RunInfo(Spent):
    name: str
    package_id: str
    revision_hash: str
    source: Literal["recorder", "spans"]
    command: list[str] | None = field(repr=False)
    title: str = field(repr=False)
    fork_of: str | None = None
    finished: bool
    exit_code: int | None
    signal: str | None
    started_at: str
    updated_at: str
    calls: int
    tool_calls: int
    failures: int
    usage: list[ModelUsage]


@dataclass(frozen=True)
class Turn:
    role: str
    parts: list[dict[str, Any]] = field(repr=False)
    """Each has a `kind`: text, thinking, call, result, image, erased or other."""


@dataclass(frozen=True)
class RunStep:
    id: str
    kind: Literal["model", "tool", "span"]
    name: str
    started_at: str
    finished_at: str
    said: list[Turn]
    """What it adds to its conversation."""
    answer: list[Turn]
    execution_id: str | None = None
    parent_id: str | None = None
    conversation: int | None = None
    error: str | None = field(default=None, repr=False)
    spent: Spent | None = None
    replayed: bool = False
    attributes: Any = field(default=None, repr=False)
    warning: str | None = None


@dataclass(frozen=True)
class Conversation:
    title: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class RunDetail(RunInfo):
    conversations: list[Conversation]
    steps: list[RunStep]


@dataclass(frozen=True)
class CallMessages:
    prompt: list[Turn]
    answer: list[Turn]


@dataclass(frozen=True)
class ConversationDiff(Conversation):
    settings: list[dict[str, Any]]
    shared: int
    """How many messages come before the first difference."""
    before: list[Turn]
    after: list[Turn]


@dataclass(frozen=True)
class MessageDiff:
    same: bool
    conversations: list[ConversationDiff]


@dataclass(frozen=True)
class SearchMatch:
    package_id: str
    run: str | None
    execution_id: str
    excerpt: str = field(repr=False)


# Erasure and retention


@dataclass(frozen=True)
class LogStretch:
    start: int
    end: int


@dataclass(frozen=True)
class KeptPart:
    bundle_hash: str
    used_by: str


@dataclass(frozen=True)
class LastingText:
    kind: str
    id: str
    field: str


@dataclass(frozen=True)
class ErasureResult:
    package_id: str
    erased: list[str]
    """The first 1,000 or so of `count` artifacts."""
    count: int
    calls: list[str]
    kept: list[KeptPart]
    kept_count: int
    vectors: int
    entries: LogStretch
    """Give it to `export_package` as `erasures`, for a receipt."""
    leftovers: int = 0
    cannot_erase: list[LastingText] = field(default_factory=list)
    """Where the text stays, because the seals cover it. Unless this is empty, the text is not gone."""
    not_text: int = 0


@dataclass(frozen=True)
class EarlierRule:
    before: int
    keep_at_least: int


@dataclass(frozen=True)
class Retention:
    keep_at_least: int | None
    erase_after: int | None
    earlier: list[EarlierRule]
    """Longer times that still hold for what the log had before an index."""
