"""Messages to bytes and back. Whatever comes off the wire is distrusted."""

import re
from functools import cache
from math import prod
from typing import Any, TypeVar

import msgspec
import numpy as np

from ems_core.arrays import WattHours
from ems_core.wire.messages import MAX_ENERGY_WH, Bid, Message, Schedule

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
MAX_NESTING = 8

M = TypeVar("M", bound=Message)

_YEARS = range(1970, 9000)  # at the ends of the calendar, arithmetic on a date overflows
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class WireError(Exception):
    """A message that cannot count. `reason` is the word that its refusal carries."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail[:300]


def encode(message: Message) -> bytes:
    return msgspec.json.encode(message)


def decode(payload: bytes, expected: type[M]) -> M:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise WireError("too_large", f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    if _too_deep(payload):
        raise WireError("too_deep", f"nested deeper than the limit of {MAX_NESTING}")
    try:
        message: M = _decoder(expected).decode(payload)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise WireError("malformed", str(error)) from None
    for key in ("slot", "deadline"):
        instant = getattr(message, key, None)
        if instant and instant.year not in _YEARS:
            raise WireError("malformed", f"{key} is in the year {instant.year}")
    return message


def pack(energy_wh: WattHours) -> bytes:
    """A byte for the width of each value, then the values in row order. JSON carries it as base64.

    Two bytes hold nearly any home's slot, and halve what a broker has to move.
    """
    width = 2 if energy_wh.min(initial=0) >= -(2**15) and energy_wh.max(initial=0) < 2**15 else 4
    return bytes([width]) + energy_wh.astype(f"<i{width}").tobytes()


def energy_of(answer: Bid | Schedule, *shape: int) -> WattHours:
    """An answer's energy as an array with one entry of `shape` for each home."""
    wanted = (len(answer.homes), *shape)
    energy_wh = _as_array(answer.energy_wh, wanted)
    if energy_wh is None:
        raise WireError(
            "wrong_length", f"energy_wh must hold {' × '.join(map(str, wanted))} values"
        )
    if energy_wh.size and not -MAX_ENERGY_WH <= energy_wh.min() <= energy_wh.max() <= MAX_ENERGY_WH:
        raise WireError("malformed", f"energy_wh must lie within ±{MAX_ENERGY_WH}")
    return energy_wh


def _as_array(values: list[Any] | bytes, shape: tuple[int, ...]) -> WattHours | None:
    if isinstance(values, bytes):
        width = int.from_bytes(values[:1])
        if width not in (2, 4):
            raise WireError("malformed", "packed energy_wh must begin with a width of 2 or 4")
        if len(values) != 1 + width * prod(shape):
            return None
        return np.frombuffer(values[1:], f"<i{width}").reshape(shape).astype(np.int32)
    try:
        array = np.array(values, dtype=np.int32) if values else np.empty((0, *shape[1:]), np.int32)
    except ValueError:  # rows of unequal length
        return None
    return array if array.shape == shape else None


@cache
def _decoder(expected: type[Message]) -> "msgspec.json.Decoder[Any]":
    return msgspec.json.Decoder(expected)


def _too_deep(payload: bytes) -> bool:
    if _count_up_to(payload, b"[") + _count_up_to(payload, b"{") <= MAX_NESTING:
        return False
    brackets = np.frombuffer(_STRINGS.sub(b"", payload).translate(None, _NOT_BRACKETS), np.uint8)
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return bool(np.cumsum(np.where(opening, 1, -1)).max(initial=0) > MAX_NESTING)


def _count_up_to(payload: bytes, bracket: bytes) -> int:
    """Over a packed bid, `find` is many times quicker than `count`."""
    count = start = 0
    while count <= MAX_NESTING and (start := payload.find(bracket, start) + 1):
        count += 1
    return count
