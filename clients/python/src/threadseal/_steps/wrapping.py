"""What every `step` decorator shares: which functions it takes, and how one call of them is held."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from .._errors import invalid
from .call import Call, capture_error, capture_result
from .recording import FinishedStep, now

Function = TypeVar("Function", bound=Callable[..., Any])

# The runs that have a step under way here. A step inside a step is part of the outer one: replay does not run
# the outer function, so the inner call would never come.
_within: ContextVar[tuple[object, ...]] = ContextVar("threadseal_steps", default=())


def is_within(run: object) -> bool:
    return run in _within.get()


def step_name(function: Callable[..., Any], name: str | None) -> str:
    """Also refuses what cannot be a step."""
    if not callable(function) or inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise invalid("A step must be a function that returns its result, and its name is given as name=")
    name = getattr(function, "__name__", None) if name is None else name
    if not isinstance(name, str) or not name:
        raise invalid("This step needs a name; give it as name=")
    return name


def is_async(function: Callable[..., Any]) -> bool:
    return any(map(inspect.iscoroutinefunction, (function, type(function).__call__)))


def globals_of(function: Callable[..., Any]) -> dict[str, Any]:
    return getattr(inspect.unwrap(function), "__globals__", {})


class Attempt:
    """Holds how a function ended until that is recorded. A result that cannot be recorded ends it in an error."""

    step: FinishedStep

    def __init__(self, call: Call) -> None:
        self._call = call
        self._started_at = now()
        self._value: Any = None
        self._error: Exception | None = None

    def returned(self, value: Any) -> None:
        self._value = value
        self.step = FinishedStep(self._call, capture_result(self._call, value), self._started_at)

    def raised(self, error: Exception) -> None:
        self._error = error
        self.step = FinishedStep(self._call, capture_error(error), self._started_at)

    def outcome(self) -> Any:
        if self._error is not None:
            raise self._error
        return self._value


@contextmanager
def attempting(run: object, call: Call) -> Iterator[Attempt]:
    attempt, token = Attempt(call), _within.set((*_within.get(), run))
    try:
        yield attempt
    except Exception as error:
        attempt.raised(error)
    finally:
        _within.reset(token)
