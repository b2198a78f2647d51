"""`python -m threadseal verify FILE --trust KEYFILE`, with the exit codes of the `threadseal` command."""

import argparse
import sys
from pathlib import Path

from ._errors import ThreadsealError
from ._verify.verdict import verify_container
from .models import Origin, Verification

_VERDICTS = {"verified": (0, "Verified"), "damaged": (1, "Damaged"), "untrusted": (3, "Intact, but not trusted")}


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m threadseal")
    summary = "check a .tseal container, offline"
    codes = "Exit codes: 0 verified, 1 damaged, 2 input refused, 3 signer not trusted."
    verify = parser.add_subparsers(dest="command", required=True).add_parser("verify", help=summary, epilog=codes)
    verify.add_argument("file", metavar="FILE", help="the container, or - for standard input")
    verify.add_argument(
        "--trust", metavar="KEYFILE", type=Path, action="append", default=[], help="trust this public key (repeatable)"
    )
    verify.add_argument(
        "--tsa-root", metavar="PEM", type=Path, action="append", default=[], help="require a timestamp under this root"
    )
    verify.add_argument(
        "--witness", metavar="VKEY", action="append", default=[], help="require this witness's cosignature"
    )
    return parser.parse_args()


def _describe(report: Verification) -> list[str]:
    lines = [report.problem] if report.problem else []
    if report.signer:
        lines.append(f"Signed at {report.signed_at} by the public key {report.signer}")
    if report.package_id:
        extent = "complete up to its seal" if report.scope == "whole" else "in part"
        if report.scope == "whole" and any(origin.gaps for origin in report.origins):
            extent += " in the exporter's log, but with only a part of its sources' logs"
        lines.append(f"Package {report.package_id}, {extent}")
    return [*lines, *map(_describe_origin, report.origins), *map(str, report.anchors)]


def _describe_origin(origin: Origin) -> str:
    line = f"{origin.role.capitalize()} {origin.seal.origin}, {origin.trust}"
    if not origin.gaps:
        return line
    held = origin.seal.size - sum(gap.end - gap.start for gap in origin.gaps)
    stretches = [f"{gap.start} to {gap.end - 1}" if gap.end > gap.start + 1 else str(gap.start) for gap in origin.gaps]
    named = ", ".join(stretches[:5]) + (", and more" if len(stretches) > 5 else "")
    return f"{line}. Only a part: {held} of its {origin.seal.size} entries. Left out: {named}"


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal, or fail on one that lacks its characters."""
    escaped = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
    return escaped.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)


def _main() -> int:
    arguments = _parse_arguments()
    try:
        file = sys.stdin.buffer if arguments.file == "-" else arguments.file
        report = verify_container(file, arguments.trust, tsa_roots=arguments.tsa_root, witnesses=arguments.witness)
    except ThreadsealError as error:
        print(_printable(error.message), file=sys.stderr)
        return 4 if error.code == "ERR_UNAVAILABLE" else 2
    exit_code, headline = _VERDICTS[report.verdict]
    for line in [f"{headline}: {arguments.file}", *(f"  {line}" for line in _describe(report))]:
        print(_printable(line))
    return exit_code


if __name__ == "__main__":
    sys.exit(_main())
