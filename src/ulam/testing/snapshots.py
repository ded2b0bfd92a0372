"""An object's attributes in a form that can be compared after a run."""

from collections import deque
from collections.abc import Mapping
from numbers import Number
from random import Random
from typing import Any

import numpy as np

from ulam.targets import Target
from ulam.targets.function import BatchFunction

_DEEPEST = 6


def snapshot(item: object) -> dict[str, Any]:
    return {name: _frozen(value, 0) for name, value in vars(item).items()}


def changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """The attributes that were changed, added or removed."""
    return sorted(name for name in before | after if before.get(name) != after.get(name))


def _frozen(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, Number | str | bytes | bytearray | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.shape, hash(value.tobytes())
    # Ulam's own wrappers and SciPy's distributions keep caches that change no result.
    has_caches = isinstance(value, Target | BatchFunction) or hasattr(value, "logpdf")
    if depth == _DEEPEST or isinstance(value, type) or has_caches:
        return id(value)
    if isinstance(value, np.random.Generator):
        value = value.bit_generator
    if isinstance(value, np.random.BitGenerator):
        value = value.state
    elif isinstance(value, np.random.RandomState):
        value = value.get_state()
    elif isinstance(value, Random):
        return value.getstate()
    if isinstance(value, Mapping):
        return {key: _frozen(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple | set | deque):
        return [_frozen(each, depth + 1) for each in value]
    if hasattr(value, "__dict__") and not callable(value):
        return _frozen(vars(value), depth + 1)
    return id(value)
