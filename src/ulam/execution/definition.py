"""A record of the code and data behind a call, by which a checkpoint sees that they changed."""

import hashlib
import math
import os
from enum import Enum
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from ulam._util.reachable import Reachable
from ulam.execution.checksums import checksum

# By a hash of its address, each value's kind and checksum; `None` if the run itself changes it.
Definition: TypeAlias = dict[str, list[str] | None]

_OTHER = "other"
# A longer file is known by its length and its start.
_FILE_BYTES = 1 << 22


class Change(Enum):
    """`EDIT` is a new number, or new code on the same names: a threshold, a region, an argument.

    `OTHER` may be that too, or a mended crash, an added `print` or a flag.
    """

    NONE, OTHER, EDIT = range(3)


def definition_of(subject: Any) -> Definition:
    search = Reachable(split=True)
    search.add(("",), subject)
    found: dict[Any, list[str]] = {}
    texts: set[str] = set()
    for address, value in search:
        found[address] = [_kind(value), checksum(value, search.add_definition)]
        if isinstance(value, str | Path):
            texts.add(str(value))
    for text in texts | search.names:
        if text.isidentifier() and text in os.environ:
            found["environment", text] = [
                _kind(_number(os.environ[text])),
                checksum(os.environ[text]),
            ]
        elif not text.isidentifier() and (content := _content(text)) is not None:
            found["file", text] = [_OTHER, checksum(content)]
    return {_hash(address): entry for address, entry in found.items()}


def without_state(before: Definition, after: Definition) -> Definition:
    """Blank out what a run has changed, such as counters and caches."""
    return {
        key: entry if before.get(key) == (entry := after.get(key)) else None
        for key in before | after
    }


def change(was: Definition | None, now: Definition) -> Change:
    """Args: was: `None` for a file from a version that kept no such record."""
    if was is None:
        return Change.OTHER
    pairs = [
        (was.get(key), now.get(key))
        for key in was | now
        if was.get(key, []) is not None and was.get(key) != now.get(key)
    ]
    if any(old and new and old[0] == new[0] != _OTHER for old, new in pairs):
        return Change.EDIT
    return Change.OTHER if pairs else Change.NONE


def _kind(value: Any) -> str:
    if type(value) is FunctionType:
        code = value.__code__
        return _hash((code.co_names, code.co_freevars))
    if isinstance(value, bool | np.bool_ | None | str):
        return _OTHER
    is_infinite = isinstance(value, float) and math.isinf(value)
    is_data = isinstance(value, Number | np.ndarray | list | tuple) or hasattr(
        type(value), "to_numpy"
    )
    return "data" if is_data and not is_infinite else _OTHER


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _content(name: str) -> tuple[int, bytes] | None:
    try:
        if not os.path.isfile(name):
            return None
        with open(name, "rb") as file:
            return os.path.getsize(name), file.read(_FILE_BYTES)
    except OSError:
        return None


def _hash(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:10]


def with_blanks(now: Definition, was: Definition | None) -> Definition:
    """Keep blank what an earlier run was seen to change."""
    return now | {key: None for key, entry in (was or {}).items() if entry is None}
