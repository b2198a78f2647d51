"""A test process's connection to its suite's recorder, the `threadseal` command. protocol.ts has the messages."""

import json
import os
import runpy
import shutil
import socket
import subprocess
from pathlib import Path
from typing import Any

from ._errors import ThreadsealError

_SUITE_VARIABLE = "THREADSEAL_SUITE"
_NO_COMMAND = (
    "Tests that are marked `threadseal` need the threadseal command, which runs on Node 20 or later. "
    "Install it with `npm install --global threadseal`, or into this project with `npm install --save-dev threadseal`."
)


def _find_command(root: Path) -> str:
    beside = os.pathsep.join(str(folder / "node_modules" / ".bin") for folder in (root, *root.parents))
    if found := shutil.which("threadseal", path=beside) or shutil.which("threadseal"):
        return found
    raise ThreadsealError("ERR_UNAVAILABLE", _NO_COMMAND)


class Suite:
    """Starts the recorder, unless this is a worker of a process that has."""

    def __init__(self, root: Path, *, is_worker: bool) -> None:
        self._process: subprocess.Popen[str] | None = None
        if not (is_worker and _SUITE_VARIABLE in os.environ):
            pipe = subprocess.PIPE
            self._process = subprocess.Popen([_find_command(root), "suite"], stdin=pipe, stdout=pipe, text=True)
            address = self._process.stdout.readline().strip() if self._process.stdout else ""
            if ":" not in address:
                self._process.communicate()
                raise ThreadsealError("ERR_UNAVAILABLE", f"`threadseal suite` did not start. {_NO_COMMAND}")
            os.environ[_SUITE_VARIABLE] = address
        port, self._secret = os.environ[_SUITE_VARIABLE].split(":")
        self._socket = socket.create_connection(("127.0.0.1", int(port)))
        self._answers = self._socket.makefile(encoding="utf-8")

    def join(self, files: list[str], *, runs_tests: bool, again: bool) -> None:
        """From here on, this process's connections go through the recorder."""
        request = {"secret": self._secret, "environment": dict(os.environ), "runsTests": runs_tests, "again": again}
        answer = self.ask("join", files=files, **request)
        if "failure" in answer:
            raise ThreadsealError("ERR_UNAVAILABLE", answer["failure"])
        os.environ.update(answer["variables"])
        if runs_tests:
            runpy.run_path(os.path.join(answer["hooks"], "python", "sitecustomize.py"))

    def ask(self, what: str, **fields: Any) -> dict[str, Any]:
        try:
            self._socket.sendall(json.dumps({"ask": what, **fields}, default=_as_json).encode() + b"\n")
            return dict(json.loads(self._answers.readline()))
        except (OSError, ValueError):
            return {"failure": "The suite's recorder has ended"}

    def close(self) -> None:
        self._answers.close()
        self._socket.close()
        if self._process:
            self._process.communicate()


def _as_json(value: Any) -> Any:
    return list(value) if isinstance(value, (set, frozenset)) else getattr(value, "pattern", str(value))
