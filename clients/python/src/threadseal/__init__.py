"""Record and replay AI workflows with Threadseal, and verify its containers offline.

The names below and `threadseal.models` are the public surface. Whatever they name must keep working.
"""

from ._client import Client
from ._errors import ThreadsealError
from ._hashes import artifact_hash, result_hash, revision_hash
from ._json import canonical_json
from ._steps.recorder import Recorder
from ._steps.surrounding import step
from ._verify.verdict import verify_container
from .models import ArtifactReference, RevisionMetadata

__all__ = [
    "ArtifactReference",
    "Client",
    "Recorder",
    "RevisionMetadata",
    "ThreadsealError",
    "artifact_hash",
    "canonical_json",
    "result_hash",
    "revision_hash",
    "step",
    "verify_container",
]
