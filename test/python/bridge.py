"""Answers the vitest files: `bridge.py TASK` reads one case a line, and prints one JSON answer a line."""

import base64
import json
import sys

import threadseal
from threadseal._json import parse_json


def canonical(line):
    return threadseal.canonical_json(parse_json(line)).decode()


def hashes(line):
    case = parse_json(line)
    return {name: getattr(threadseal, f"{name}_hash")(**arguments) for name, arguments in case.items()}


def verdict(line):
    case = json.loads(line)
    try:
        report = threadseal.verify_container(
            base64.b64decode(case["file"]),
            case["trust"],
            tsa_roots=case.get("tsaRoots", ()),
            witnesses=case.get("witnesses", ()),
        )
    except threadseal.ThreadsealError as error:
        return {"verdict": error.code, "origins": []}
    origins = [f"{origin.role} {origin.seal.origin} {origin.seal.size} {origin.trust}" for origin in report.origins]
    origins += [f"gap {gap.start} {gap.end}" for origin in report.origins for gap in origin.gaps[:20]]
    origins += [
        f"{each.kind} {each.size} {each.says} {each.existed_by and int(each.existed_by.timestamp())}"
        for each in report.anchors
    ]
    return {"verdict": report.verdict, "origins": origins}


if __name__ == "__main__":
    task = {"canonical": canonical, "hashes": hashes, "verdict": verdict}[sys.argv[1]]
    for case in sys.stdin.buffer:
        print(json.dumps(task(case)))
