"""Canonical JSON, as docs/reference/format.md defines it."""

import json
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from json.encoder import encode_basestring
from typing import Any

from ._errors import invalid

MAX_PAYLOAD_DEPTH = 512
# Room for the record, request or answer around a payload.
_MAX_DEPTH = MAX_PAYLOAD_DEPTH + 8
_MAX_DIGITS = 100_000
# Python refuses to convert long integers to and from text, and a program may lower that limit to 640 digits.
# Decimal has no such limit.
_SHORT_DIGITS = 600
_SHORT_INTEGER = 10**_SHORT_DIGITS
_ARRAY_INDEX = re.compile(r"0|[1-9][0-9]{0,9}")
_PLAIN_KEY = re.compile(r"[A-Za-z_$][A-Za-z0-9_$]*")


class _UnwritableError(Exception):
    """Gathers the path to a value on the way out, so that writing good values does not pay for one."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        self.steps: list[str | int] = []


def canonical_json(value: object) -> bytes:
    """The bytes that Threadseal hashes for a value made of dicts, lists, tuples, strings, numbers, booleans and None.

    Anything else, NaN and the infinities included, raises `ERR_INVALID_INPUT` with the path to the value.
    """
    return write_json(value, _MAX_DEPTH)


def write_json(value: object, max_depth: int) -> bytes:
    pieces: list[str] = []
    try:
        _write(value, pieces, max_depth)
    except _UnwritableError as error:
        path = ""
        for step in error.steps[::-1][:32]:
            path = extend_path(path, step)
        raise invalid(f"{path or 'The value'}{'...' * (len(error.steps) > 32)} {error.cause}") from None
    text = "".join(pieces)
    try:
        return text.encode()
    except UnicodeEncodeError:
        # Python can hold a surrogate pair as two characters. UTF-16 joins those, and the lone ones are escaped.
        return utf16(text).decode("utf-16-be", "surrogatepass").encode("utf-8", "backslashreplace")


def parse_json(data: bytes) -> Any:
    """Reads UTF-8 JSON, keeping every digit of an integer. Raises `ValueError` for anything else."""
    try:
        return _DECODER.decode(data.decode())
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def parse_spelled(text: str) -> Any:
    """Like `parse_json`, but `5.0` stays a float."""
    return json.loads(text, parse_int=_read_integer)


def utf16(text: str) -> bytes:
    """A key that sorts strings as JavaScript does."""
    return text.encode("utf-16-be", "surrogatepass")


def extend_path(path: str, step: str | int) -> str:
    if isinstance(step, str) and _PLAIN_KEY.fullmatch(step):
        return f"{path}.{step}" if path else step
    return f"{path}[{json.dumps(step)}]"


def _write(value: object, pieces: list[str], depth_left: int) -> None:
    if isinstance(value, str):
        pieces.append(encode_basestring(value))
    elif value is None:
        pieces.append("null")
    elif isinstance(value, bool):
        pieces.append("true" if value else "false")
    elif isinstance(value, int):
        pieces.append(_spell_integer(value))
    elif isinstance(value, float):
        pieces.append(_spell_double(value))
    elif not isinstance(value, (dict, list, tuple, Mapping)):
        raise _UnwritableError(f"is of type {type(value).__name__}, which JSON cannot hold")
    elif depth_left == 0:
        raise _UnwritableError(f"is nested over {MAX_PAYLOAD_DEPTH} levels deep, or holds itself")
    else:
        is_array = isinstance(value, (list, tuple))
        members = enumerate(value) if isinstance(value, (list, tuple)) else _sorted_members(value)
        pieces.append("[" if is_array else "{")
        separator = ""
        for step, member in members:
            pieces.append(f"{separator}{encode_basestring(step)}:" if isinstance(step, str) else separator)
            separator = ","
            try:
                _write(member, pieces, depth_left - 1)
            except _UnwritableError as error:
                error.steps.append(step)
                raise
        pieces.append("]" if is_array else "}")


def _sorted_members(value: Mapping[Any, object]) -> list[tuple[str, object]]:
    if type(value) is dict and _sort_as_in_python(value):
        return sorted(value.items())
    ranked: dict[tuple[int, bytes], tuple[str, object]] = {}
    for key, member in value.items():
        if not isinstance(key, str):
            raise _UnwritableError(f"has a key of type {type(key).__name__}; keys must be strings")
        is_index = key.isdigit() and _ARRAY_INDEX.fullmatch(key) and int(key) < 2**32 - 1
        ranked[int(key) if is_index else 2**32, utf16(key)] = (key, member)
    if len(ranked) < len(value):
        raise _UnwritableError("has two keys that are the same in UTF-16")
    return [ranked[rank] for rank in sorted(ranked)]


def _sort_as_in_python(keys: Mapping[Any, object]) -> bool:
    """JavaScript puts array indexes first, and compares the rest in UTF-16."""
    try:
        return "".join(keys).isascii() and not any(map(str.isdigit, keys))
    except TypeError:
        return False


def _spell_integer(value: int) -> str:
    if abs(value) < _SHORT_INTEGER:
        return int.__repr__(value)
    # Converting takes quadratic time, so a number that is far too long is refused by its bits.
    if value.bit_length() > 4 * _MAX_DIGITS or len((text := f"{Decimal(value):f}").lstrip("-")) > _MAX_DIGITS:
        raise _UnwritableError(f"has over {_MAX_DIGITS:,} digits")
    return text


def _spell_double(value: float) -> str:
    """ECMAScript's Number::toString. Python picks the same digits, but switches to an exponent sooner."""
    if not math.isfinite(value):
        raise _UnwritableError(f"is {'NaN' if math.isnan(value) else 'infinite'}, which JSON cannot hold")
    if value == 0:
        return "0"
    text = float.__repr__(value)
    digits, _, exponent = text.partition("e")
    if not exponent:
        return digits.removesuffix(".0")
    return f"{Decimal(text):f}" if -7 < int(exponent) < 21 else f"{digits}e{int(exponent):+d}"


def _read_integer(text: str) -> int:
    if len(text) <= _SHORT_DIGITS:
        return int(text)
    if len(text.lstrip("-")) > _MAX_DIGITS:
        raise ValueError(f"an integer has over {_MAX_DIGITS:,} digits")
    return int(Decimal(text))


def _read_double(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError("a number is not finite")
    # JSON has one kind of number, so `1.0` will do wherever 1 does.
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


_DECODER = json.JSONDecoder(parse_int=_read_integer, parse_float=_read_double, parse_constant=_read_double)
