"""The `step` decorator, which records or replays a function."""

import asyncio
import functools
import inspect
from collections.abc import Callable
from typing import Any, overload

from .._client import Client
from .._errors import invalid
from .._files import Content
from .._keys import Trust
from .call import Call, capture_call
from .recording import Recording
from .replay import Replay
from .runs import run_in_container, run_in_store
from .wrapping import Function, attempting, globals_of, is_async, is_within, step_name


class Recorder:
    """One run of a program's steps. Get one from `record`, `replay` or `replay_container`, and close it."""

    def __init__(self, _mode: Recording | Replay, /) -> None:
        self._mode = _mode
        self._is_closed = False

    @classmethod
    def record(cls, client: Client, package_id: str, *, branch: str | None = None) -> "Recorder":
        """Records on a new branch, by default `run/<time>-<4 hex digits>`."""
        return cls(Recording(client, package_id, branch))

    @classmethod
    def replay(cls, client: Client, package_id: str, *, branch: str | None = None) -> "Recorder":
        """Replays a branch: by default the `run/` branch that moved last, or else any that moved last."""
        return cls(Replay(run_in_store(client, package_id, branch)))

    @classmethod
    def replay_container(cls, container: Content, *, trust: Trust, branch: str | None = None) -> "Recorder":
        """Replays from an export, with no store. Raises `ERR_CONTAINER_DAMAGED` or `ERR_UNTRUSTED` unless verified."""
        return cls(Replay(run_in_container(container, trust, branch)))

    @property
    def branch(self) -> str:
        return self._mode.branch

    @overload
    def step(self, function: Function, /, *, name: str | None = None) -> Function: ...
    @overload
    def step(self, /, *, name: str | None = None) -> Callable[[Function], Function]: ...
    def step(self, function: Callable[..., Any] | None = None, /, *, name: str | None = None) -> Any:
        """Makes a function, sync or async, a step. Its arguments and its result must be JSON.

        Write `@recorder.step` or `@recorder.step(name="search")`. The name defaults to the function's.
        """
        if function is None:
            return functools.partial(self.step, name=name)
        name = step_name(function, name)
        return functools.wraps(function)((self._wrap_async if is_async(function) else self._wrap)(function, name))

    def close(self) -> None:
        """Sends any step that the store has yet to confirm. A replay raises `ERR_REPLAY_DIVERGED` unless it matched."""
        self._is_closed = True
        self._mode.finish()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # A replay that an exception cut short has steps left over, and saying so would hide the exception.
        if error is not None and isinstance(self._mode, Replay):
            self._is_closed = True
        else:
            self.close()

    def _wrap(self, function: Callable[..., Any], name: str) -> Callable[..., Any]:
        mode, signature, scope = self._mode, inspect.signature(function), globals_of(function)

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            if is_within(self):
                return function(*args, **kwargs)
            call = self._begin(name, signature.bind(*args, **kwargs))
            if isinstance(mode, Replay):
                return mode.answer(call, mode.take(call), scope)
            with attempting(self, call) as attempt:
                attempt.returned(function(*args, **kwargs))
            mode.add(attempt.step)
            mode.commit(attempt.step)
            return attempt.outcome()

        return wrapper

    def _wrap_async(self, function: Callable[..., Any], name: str) -> Callable[..., Any]:
        mode, signature, scope = self._mode, inspect.signature(function), globals_of(function)

        async def wrapper(*args: Any, **kwargs: Any) -> Any:
            if is_within(self):
                return await function(*args, **kwargs)
            call = self._begin(name, signature.bind(*args, **kwargs))
            if isinstance(mode, Replay):
                return await asyncio.to_thread(mode.answer, call, mode.take(call), scope)
            with attempting(self, call) as attempt:
                attempt.returned(await function(*args, **kwargs))
            # In line before the first wait, so that cancelling the task cannot lose a step that has run.
            mode.add(attempt.step)
            await asyncio.to_thread(mode.commit, attempt.step)
            return attempt.outcome()

        return wrapper

    def _begin(self, name: str, bound: inspect.BoundArguments) -> Call:
        if self._is_closed:
            raise invalid(f"The step {name} was called after its recorder was closed")
        return capture_call(name, bound)
