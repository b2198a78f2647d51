"""An anchor's links from a log in the file to a checkpoint that someone outside the store has signed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from ..models import Anchor, Seal
from .faults import DamageError, require
from .merkle import is_extended, is_included, leaf_hash
from .seal import open_seal
from .shapes import Shape, check_shape, is_count, is_hash, is_name, list_of, object_of, optional, read_json

MOST_ANCHORS = 256
_MOST_BYTES = 128 * 1024
_NOTE = object_of({"note": is_name, "publicKey": is_hash})
_ANCHOR: Shape = {
    "log": object_of({"origin": is_name, "size": is_count}),
    "seal": _NOTE,
    "consistency": list_of(is_hash),
    "index": is_count,
    "inclusion": list_of(is_hash),
    "checkpoint": _NOTE,
    "timestamp": optional(is_name),
    "cosignature": optional(is_name),
}


@dataclass(frozen=True)
class CarriedAnchor:
    report: Anchor
    checkpoint_note: str
    timestamp: str | None
    cosignature: str | None


def read_anchor(block: bytes, seals: Sequence[Seal]) -> CarriedAnchor:
    require(len(block) <= _MOST_BYTES, "An anchor is too large")
    fields = check_shape(read_json(block, "An anchor"), _ANCHOR, "An anchor")
    wanted = fields["log"]["origin"], fields["log"]["size"]
    under = next((seal for seal in seals if (seal.origin, seal.size) == wanted), None)
    if under is None:
        raise DamageError("An anchor is for a log that the file does not hold")
    seal, checkpoint = open_seal(fields["seal"]), open_seal(fields["checkpoint"])
    is_that_stores = seal.origin == under.origin and checkpoint.origin == under.origin.rpartition("/")[0]
    require(is_that_stores, "An anchor's seal or checkpoint is another store's")

    old_root, root, checkpoint_root = (bytes.fromhex(each.root_hash) for each in (seal, under, checkpoint))
    consistency, inclusion = ([bytes.fromhex(each) for each in fields[name]] for name in ("consistency", "inclusion"))
    require(is_extended(seal.size, old_root, under.size, root, consistency), "A log does not extend its anchored seal")
    leaf = json.dumps({"note": seal.note, "publicKey": seal.public_key}, ensure_ascii=False, separators=(",", ":"))
    is_in = is_included(
        leaf_hash(leaf.encode(errors="replace")), fields["index"], checkpoint.size, inclusion, checkpoint_root
    )
    require(is_in, "An anchored seal is not under its checkpoint")
    report = Anchor("timestamp" if "timestamp" in fields else "cosignature", seal.origin, seal.size)
    return CarriedAnchor(report, checkpoint.note, fields.get("timestamp"), fields.get("cosignature"))
