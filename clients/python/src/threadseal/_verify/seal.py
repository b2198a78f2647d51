"""A seal: a C2SP checkpoint in a signed note."""

import base64
import re
from collections.abc import Mapping
from hashlib import sha256
from urllib.parse import quote

from .._keys import signature_holds
from ..models import Seal
from .faults import DamageError, require
from .shapes import check_shape, is_hash, is_name, read_json

_NOTE = re.compile(r"((threadseal/[0-9a-f]{32}(?:/([!-~]+))?)\n([1-9][0-9]{0,15})\n(\S+)\n)\n((?:\u2014 \S+ \S+\n)+)")


def read_seal(block: bytes, package_id: str) -> Seal:
    fields = check_shape(read_json(block, "A seal"), {"note": is_name, "publicKey": is_hash}, "A seal")
    seal = open_seal(fields)
    package = quote(package_id, safe="!*'()", errors="surrogatepass")
    require(seal.origin.split("/", 2)[2:] == [package], "A seal is for another package")
    return seal


def open_seal(fields: Mapping[str, str]) -> Seal:
    """Also opens a checkpoint of a store's log of seals, whose origin names no package."""
    note = _NOTE.fullmatch(fields["note"])
    if note is None:
        raise DamageError("A seal's note is malformed")
    text, origin, _, size, root, signature_lines = note.groups()
    root_hash = _from_base64(root)

    public_key = fields["publicKey"]
    key_id = sha256(origin.encode() + b"\n\x01" + bytes.fromhex(public_key)).digest()[:4]
    lines = (line.split(" ") for line in signature_lines.split("\n")[:-1])
    stamps = [(name, _from_base64(stamp)) for _, name, stamp in lines]
    require(all(len(stamp) > len(key_id) for _, stamp in stamps), "A seal has a signature line with no signature")
    signatures = [stamp[4:] for name, stamp in stamps if name == origin and stamp[:4] == key_id]
    holds = signatures and all(signature_holds(public_key, signature, text.encode()) for signature in signatures)
    require(holds, f"The signature on the seal of {origin} does not hold")
    return Seal(origin, int(size), root_hash.hex(), fields["note"], public_key)


def _from_base64(text: str) -> bytes:
    try:
        data = base64.b64decode(text, validate=True)
    except ValueError:
        data = b""
    require(base64.b64encode(data).decode() == text, "A seal holds invalid base64")
    return data
