"""The authorities and witnesses that the reader believes, and what each says of an anchor."""

import base64
import re
from datetime import datetime, timedelta, timezone
from hashlib import sha256
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from .._errors import ThreadsealError
from .._keys import decode_ascii, signature_holds
from .anchors import CarriedAnchor

Word = tuple[datetime, str]
"""By when the checkpoint existed, and who says so."""


def _read(given: str | Path) -> bytes:
    try:
        return given.read_bytes() if isinstance(given, Path) else given.encode()
    except OSError as error:
        raise ThreadsealError("ERR_INVALID_INPUT", f"Cannot read {given}: {error.strerror}") from None


class Authority:
    lacking = "It has no timestamp under a root that you gave"

    def __init__(self, root: str | Path) -> None:
        data = _read(root)
        try:
            is_der = data[:1] == b"0" and data[1:2] > b"\x80"
            pem = decode_ascii(data).encode()
            self._roots = [x509.load_der_x509_certificate(data)] if is_der else x509.load_pem_x509_certificates(pem)
        except ValueError:
            raise ThreadsealError("ERR_INVALID_INPUT", "An authority's root is not a certificate") from None

    def word_on(self, anchor: CarriedAnchor) -> Word | None:
        """The library checks the signature, the chain at the token's time, the key's purpose and the data's hash."""
        from rfc3161_client import VerificationError, VerifierBuilder, decode_timestamp_response

        if anchor.timestamp is None:
            return None
        try:
            reply = decode_timestamp_response(base64.b64decode(anchor.timestamp, validate=True))
            VerifierBuilder(roots=self._roots).build().verify(reply, sha256(anchor.checkpoint_note.encode()).digest())
        except (ValueError, VerificationError):
            return None
        [signer] = reply.signed_data.signer_infos
        certificates = map(x509.load_der_x509_certificate, reply.signed_data.certificates)
        subjects = [
            each.subject
            for each in certificates
            if (each.issuer, each.serial_number) == (signer.issuer, signer.serial_number)
        ]
        # With two that claim to be the signer's, the one that was checked may not be the one that is named.
        if len(subjects) != 1:
            return None
        names = [
            str(attribute.value)
            for oid in (NameOID.COMMON_NAME, NameOID.ORGANIZATION_NAME)
            for attribute in subjects[0].get_attributes_for_oid(oid)
        ]
        return reply.tst_info.gen_time, names[0] if names else "an authority with no name"


class Witness:
    """c2sp.org/tlog-cosignature, with Ed25519."""

    def __init__(self, key: str | Path) -> None:
        parts = re.fullmatch(r"([^\s+]+)\+([0-9a-f]{8})\+([A-Za-z0-9+/]{44})", decode_ascii(_read(key)).strip())
        typed = base64.b64decode(parts[3]) if parts else b""
        if not parts or typed[0] not in (1, 4) or _key_id(parts[1], typed).hex() != parts[2]:
            raise ThreadsealError("ERR_INVALID_INPUT", "A witness's key is not an Ed25519 verifier key")
        self._name, self._public_key = parts[1], typed[1:]
        self.lacking = f"It has no cosignature by {self._name} under the key that you gave"

    def word_on(self, anchor: CarriedAnchor) -> Word | None:
        line = re.fullmatch(f"\u2014 {re.escape(self._name)} ([A-Za-z0-9+/]{{102}}==)", anchor.cosignature or "")
        stamp = base64.b64decode(line[1]) if line else b""
        if stamp[:4] != _key_id(self._name, b"\x04" + self._public_key):
            return None
        seconds = int.from_bytes(stamp[4:12], "big")
        text = anchor.checkpoint_note.rpartition("\n\n")[0]
        message = f"cosignature/v1\ntime {seconds}\n{text}\n".encode()
        if seconds >= 253_402_300_800 or not signature_holds(self._public_key.hex(), stamp[12:], message):
            return None
        return datetime.fromtimestamp(0, timezone.utc) + timedelta(seconds=seconds), self._name


def _key_id(name: str, typed_key: bytes) -> bytes:
    return sha256(f"{name}\n".encode() + typed_key).digest()[:4]
