"""The `step` that joins the `threadseal run` around the program, which records it or answers it."""

import asyncio
import functools
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, overload

from .._errors import ThreadsealError
from .._json import canonical_json, parse_json
from .._transport import error_from
from .call import capture_call
from .replay import result_of
from .wrapping import Function, attempting, globals_of, is_async, is_within, step_name

# Names the file of the run's settings. It also stands for that run among those that a step is within.
_RUN = "THREADSEAL_RUN"


@overload
def step(function: Function, /, *, name: str | None = None) -> Function: ...
@overload
def step(*, name: str | None = None) -> Callable[[Function], Function]: ...
def step(function: Callable[..., Any] | None = None, /, *, name: str | None = None) -> Any:
    """Makes a function, sync or async, a step of the `threadseal run` around the program. Elsewhere it is just called.

    Its arguments and its result must be JSON. Write `@step` or `@step(name="search")`.
    """
    if function is None:
        return functools.partial(step, name=name)
    name = step_name(function, name)
    return functools.wraps(function)((_wrap_async if is_async(function) else _wrap)(function, name))


def _is_taken() -> bool:
    return bool(os.environ.get(_RUN)) and not is_within(_RUN)


def _wrap(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    signature, scope = inspect.signature(function), globals_of(function)

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if not _is_taken():
            return function(*args, **kwargs)
        call = capture_call(name, signature.bind(*args, **kwargs))
        begun = _receive(_send("/steps", {"input": call.payload}))
        if "output" in begun:
            return result_of(begun["output"], scope)
        with attempting(_RUN, call) as attempt:
            attempt.returned(function(*args, **kwargs))
        _receive(_send(f"/steps/{begun['id']}", attempt.step.output))
        return attempt.outcome()

    return wrapper


def _wrap_async(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    signature, scope = inspect.signature(function), globals_of(function)

    # Each request is sent before the wait, so that identical calls keep their order, and cancelling loses no step.
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        if not _is_taken():
            return await function(*args, **kwargs)
        call = capture_call(name, signature.bind(*args, **kwargs))
        begun = await asyncio.to_thread(_receive, _send("/steps", {"input": call.payload}))
        if "output" in begun:
            return result_of(begun["output"], scope)
        with attempting(_RUN, call) as attempt:
            attempt.returned(await function(*args, **kwargs))
        await asyncio.to_thread(_receive, _send(f"/steps/{begun['id']}", attempt.step.output))
        return attempt.outcome()

    return wrapper


@contextmanager
def _while_run_lasts() -> Iterator[None]:
    try:
        yield
    except (OSError, HTTPException) as error:
        message = f"The `threadseal run` around this program has ended: {type(error).__name__}"
        raise ThreadsealError("ERR_UNAVAILABLE", message) from error


def _send(path: str, value: Any) -> HTTPConnection:
    with _while_run_lasts():
        run = parse_json(Path(os.environ[_RUN]).read_bytes())
        connection = HTTPConnection("127.0.0.1", run["port"])
        connection.request("POST", path, canonical_json(value), {"proxy-authorization": run["authorization"]})
        return connection


def _receive(connection: HTTPConnection) -> Any:
    with _while_run_lasts(), closing(connection):
        envelope = parse_json(connection.getresponse().read())
    if not envelope.get("ok"):
        raise error_from(envelope["error"])
    return envelope["data"]
