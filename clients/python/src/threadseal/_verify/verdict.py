"""Turns the checks and the reader's trusted keys into a verdict."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from .._errors import ThreadsealError
from .._files import Content, open_content
from .._keys import Trust, read_keys
from ..models import Origin, Verification
from .attesters import Authority, Witness
from .container import Block, Container
from .export import Export
from .faults import DamageError
from .history import OnRecord
from .log import gaps_under

Given = str | Path | Sequence[str | Path]
Attester = Authority | Witness


def verify_container(
    container: Content, trust: Trust = (), *, tsa_roots: Given = (), witnesses: Given = ()
) -> Verification:
    """Checks a `.tseal` file offline, as a stream. `container` is a path, bytes or a binary file.

    `trust` lists public keys: PEM or hex text, or the `Path` of a key file. Damage is a verdict. Another or a
    newer format raises `ERR_UNSUPPORTED_FORMAT`, and an unreadable file or key raises `ERR_INVALID_INPUT`.

    `tsa_roots` lists root certificates of timestamp authorities, and `witnesses` verifier keys, as text or a `Path`.
    Each is required: a file that it does not anchor is `untrusted`.
    """
    attesters: list[Attester] = [*map(Authority, _listed(tsa_roots)), *map(Witness, _listed(witnesses))]
    return verify_and_read(container, trust, None, attesters)


def _listed(given: Given) -> Sequence[str | Path]:
    return [given] if isinstance(given, str | Path) else given


def verify_and_read(
    container: Content, trust: Trust, on_record: OnRecord | None, attesters: Sequence[Attester] = ()
) -> Verification:
    """What `on_record` is given may be used only once the verdict is known."""
    keys = frozenset(read_keys(trust))
    with open_content(container) as file:
        try:
            return _verify(file, keys, on_record, attesters)
        except DamageError as damage:
            return Verification("damaged", problem=str(damage))


class _ExportReader:
    """Holds back the export's first fault until the container proves intact, since damage can look like newness."""

    def __init__(self, on_record: OnRecord | None) -> None:
        self._on_record = on_record
        self._export: Export | None = None
        self._fault: Exception | None = None

    def add(self, block: Block) -> None:
        if self._fault:
            return
        try:
            if self._export:
                self._export.add(block)
            else:
                self._export = Export(block, self._on_record)
        except (DamageError, ThreadsealError) as fault:
            self._fault = fault

    def result(self) -> Export:
        if self._fault or self._export is None:
            raise self._fault or DamageError("The export is empty")
        return self._export


def _verify(
    file: BinaryIO, keys: Collection[str], on_record: OnRecord | None, attesters: Sequence[Attester]
) -> Verification:
    container, reader = Container(file), _ExportReader(on_record)
    statement = container.scan(reader.add if container.kind == "export" else lambda _: None)
    report = Verification("verified", kind=container.kind, signer=statement.public_key, signed_at=statement.signed_at)
    carried = []
    if container.kind == "export":
        export = reader.result()
        carried = export.anchors
        origins = [
            replace(each, gaps=gaps_under(each.seal, export.logs))
            for each in _origins(export, statement.public_key, keys)
        ]
        report = replace(report, package_id=export.package_id, scope=export.scope, origins=origins)
    anchors, lacking = [each.report for each in carried], []
    for attester in attesters:
        words = {i: word for i, each in enumerate(carried) if (word := attester.word_on(each))}
        for i, (time, name) in words.items():
            anchors[i] = replace(anchors[i], existed_by=time, says=name)
        if not words:
            lacking.append(attester.lacking)
    report = replace(report, anchors=anchors)
    untrusted = [origin.seal for origin in report.origins if origin.trust == "untrusted"]
    if statement.public_key not in keys:
        return replace(report, verdict="untrusted", problem=f"The signer's key {statement.public_key} is not trusted")
    if untrusted:
        problem = f"The key {untrusted[0].public_key}, which sealed {untrusted[0].origin}, is not trusted"
        return replace(report, verdict="untrusted", problem=problem)
    return replace(report, verdict="untrusted", problem=lacking[0]) if lacking else report


def _origins(export: Export, signer: str, keys: Collection[str]) -> list[Origin]:
    """Imports of one log under the same key and trust are reported once, with the last one's seal."""
    exporter = export.finish()
    can_vouch = signer in keys and exporter.public_key in keys
    sources = {}
    for seal, was_trusted in export.sources.imported:
        is_vouched = can_vouch and was_trusted
        origin = Origin(
            "source", "trusted" if seal.public_key in keys else "vouched" if is_vouched else "untrusted", seal
        )
        sources[seal.origin, seal.public_key, origin.trust] = origin
    return [*sources.values(), Origin("exporter", "trusted" if can_vouch else "untrusted", exporter)]
