"""Ed25519 public keys, as 64 hex digits: reading them, and checking a signature."""

import codecs
import os
import re
from collections.abc import Iterable

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from ._errors import invalid
from ._files import MiB, open_content, read_up_to

Key = str | bytes | os.PathLike[str]
Trust = Key | Iterable[Key]

_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----.*?-----END PUBLIC KEY-----", re.DOTALL)
_HEX = re.compile(r"[0-9a-fA-F]{64}")


def read_keys(trust: Trust) -> list[str]:
    """Each item is PEM or hex text that holds one key or more, the bytes of such a text, or a `Path` to it."""
    items = [trust] if isinstance(trust, (str, bytes, os.PathLike)) else trust
    return [key for position, item in enumerate(items) for key in _keys_in(item, f"trust[{position}]")]


def signature_holds(public_key: str, signature: bytes, message: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(public_key)).verify(signature, message)
    except (InvalidSignature, ValueError):
        return False
    return True


def _keys_in(item: Key, name: str) -> list[str]:
    if isinstance(item, os.PathLike):
        with open_content(item) as file:
            name, item = os.fspath(item), read_up_to(file, MiB)
    if not isinstance(item, (str, bytes)):
        raise invalid(f"{name} must be PEM or hex text, or a Path, not {type(item).__name__}")
    text = (decode_ascii(item) if isinstance(item, bytes) else item).replace("\ufeff", "")
    if "PRIVATE KEY-----" in text:
        raise invalid(f"{name} holds a private key; give the public one, which `threadseal key` prints")
    if blocks := _PEM.findall(text):
        return [_key_in_pem(block, name) for block in blocks]
    if (words := text.lower().split()) and all(map(_HEX.fullmatch, words)):
        return words
    raise invalid(f"{name} holds no public key in PEM or hex")


def decode_ascii(data: bytes) -> str:
    # Keys are ASCII, so UTF-16 with no byte-order mark shows by where its zero bytes are.
    if data.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return data.decode("utf-16-be", "replace")
    is_utf16 = data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0"
    return data.decode("utf-16-le" if is_utf16 else "utf-8", "replace")


def _key_in_pem(block: str, name: str) -> str:
    try:
        key = load_pem_public_key("\n".join(line.strip() for line in block.splitlines() if line.strip()).encode())
    except (ValueError, UnsupportedAlgorithm):
        raise invalid(f"{name} holds a PEM block that is not a valid public key") from None
    if not isinstance(key, Ed25519PublicKey):
        raise invalid(f"{name} holds a key that is not Ed25519")
    return key.public_bytes_raw().hex()
