"""`@pytest.mark.threadseal`: each marked test has a signed recording beside its file."""

import os
import re
import shlex
from collections.abc import Generator, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import pytest

from ._errors import ThreadsealError
from ._suite import Suite

_MARK = re.compile(rb"\bmark\.threadseal\b")
_LISTS = ("pass", "redact", "ignore", "ignoreText")
_RECORDER = pytest.StashKey[Suite | str]()
"""Or why there is none."""
_ANSWER = pytest.StashKey[dict[str, Any]]()
_UNSEEN = "The mark was not seen before the tests were imported; add `threadseal_options =` to pytest's configuration"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--threadseal-record", action="store_true", help="record the marked tests again")
    parser.addini("threadseal_options", "flags of `threadseal run` for every marked test", default=None)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "threadseal(**options): record this test's calls once, and replay them after that"
    )


def _test_files(config: pytest.Config) -> Iterator[Path]:
    given = [
        Path(config.invocation_params.dir, each.split("::")[0]) for each in config.known_args_namespace.file_or_dir
    ]
    usual = [path for pattern in config.getini("testpaths") for path in config.rootpath.glob(pattern)]
    names, skipped = [*config.getini("python_files"), "conftest.py"], config.getini("norecursedirs")
    for start in [path for path in given if path.exists()] or usual or [config.invocation_params.dir]:
        yield from [start] if start.is_file() else []
        for folder, folders, files in os.walk(start):
            is_venv = "pyvenv.cfg" in files
            folders[:] = [name for name in folders if not is_venv and not any(fnmatch(name, each) for each in skipped)]
            yield from (Path(folder, name) for name in files if any(fnmatch(name, each) for each in names))


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    """Clients that are made on import must find the recorder in place. A suite with no mark is left untouched."""
    # Under `threadseal run`, that run has the whole suite.
    if os.environ.get("THREADSEAL_RUN"):
        early_config.stash[_RECORDER] = ""
        return
    files = [path for path in _test_files(early_config) if os.access(path, os.R_OK)]
    if early_config.getini("threadseal_options") is None and not any(_MARK.search(path.read_bytes()) for path in files):
        return
    options, is_worker = early_config.known_args_namespace, "PYTEST_XDIST_WORKER" in os.environ
    has_workers = getattr(options, "numprocesses", None) and not getattr(options, "usepdb", False)
    try:
        suite = early_config.stash[_RECORDER] = Suite(early_config.rootpath, is_worker=is_worker)
        early_config.add_cleanup(suite.close)
        suite.join(
            list(map(os.path.abspath, files)), runs_tests=is_worker or not has_workers, again=options.threadseal_record
        )
    except ThreadsealError as error:
        early_config.stash[_RECORDER] = str(error)


def _name_of(item: pytest.Item) -> str:
    return ".".join([*(node.name for node in item.listchain() if isinstance(node, pytest.Class)), item.name])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    suite = config.stash.get(_RECORDER, "")
    # Of a file that was collected in part, no recording can be called unused.
    if isinstance(suite, str) or any("::" in each for each in config.args) or config.getoption("lf", False):
        return
    names: dict[Path, list[str]] = {}
    for item in items:
        names.setdefault(item.path, []).extend([_name_of(item)] if item.get_closest_marker("threadseal") else [])
    for path, marked in names.items():
        suite.ask("declare", file=str(path), names=marked)


def _options_of(flags: str, keywords: dict[str, Any]) -> dict[str, Any]:
    def camel(name: str) -> str:
        return re.sub(r"[-_](\w)", lambda found: found[1].upper(), name.strip("-_"))

    options: dict[str, Any] = {}
    words = iter(shlex.split(flags))
    for word in words:
        flag, _, value = word.partition("=")
        name = camel(flag)
        options[name] = [*options.get(name, []), value or next(words, "")] if name in _LISTS else True
    for keyword, value in keywords.items():
        is_one = camel(keyword) in _LISTS and isinstance(value, (str, re.Pattern))
        options[camel(keyword)] = [value] if is_one else value
    return options


@pytest.fixture(autouse=True)
def _threadseal_recording(request: pytest.FixtureRequest) -> Iterator[None]:
    """Begins after the fixtures of a wider scope, which a test that runs alone would otherwise find in its way."""
    item, suite = request.node, request.config.stash.get(_RECORDER, _UNSEEN)
    marks = list(item.iter_markers("threadseal"))
    if marks and isinstance(suite, str) and suite:
        pytest.fail(suite, pytrace=False)
    if not marks or isinstance(suite, str):
        yield
        return
    options = [_options_of(request.config.getini("threadseal_options") or "", {})]
    options += [_options_of(" ".join(mark.args), dict(mark.kwargs)) for mark in reversed(marks)]
    item.stash[_ANSWER] = suite.ask("begin", file=str(item.path), name=_name_of(item), options=options)
    yield
    # Another fixture failed, so the test was never called.
    if _ANSWER in item.stash:
        _end(item, passed=False)


def _end(item: pytest.Item, *, passed: bool) -> None:
    suite, begun = item.config.stash[_RECORDER], item.stash[_ANSWER]
    del item.stash[_ANSWER]
    answer = {**({} if isinstance(suite, str) else suite.ask("end", passed=passed)), **begun}
    item.user_properties.extend(("threadseal", note) for note in answer.get("notes", ()))
    if "failure" in answer:
        raise pytest.fail.Exception(answer["failure"], pytrace=False) from None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    if _ANSWER not in item.stash:
        return (yield)
    if "failure" in item.stash[_ANSWER]:
        _end(item, passed=False)
    try:
        yield
    except (Exception, pytest.fail.Exception, pytest.skip.Exception):
        _end(item, passed=False)
        raise
    return _end(item, passed=True)


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter", config: pytest.Config) -> None:
    reports = [each for kind in terminalreporter.stats.values() for each in kind if getattr(each, "when", "") == "call"]
    notes = [
        str(note) for each in reports for name, note in getattr(each, "user_properties", ()) if name == "threadseal"
    ]
    if isinstance(suite := config.stash.get(_RECORDER, ""), Suite):
        notes += suite.ask("unused").get("notes", [])
    for note in dict.fromkeys(notes):
        terminalreporter.write_line(f"threadseal: {note}")
