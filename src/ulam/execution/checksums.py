"""Checksums of code and data that are alike in every process, and comparing results."""

import copyreg
import hashlib
import os
import pickle
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from itertools import repeat
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ulam._util.reachable import wrapped_attribute
from ulam.random.outside import GENERATOR_TYPES

# Another processor may round differently, and a sum of many terms gathers that up.
_SAME_WITHIN = 1e-11
# A function may report which process ran it, and that is no difference in what it computes.
worker_ids: set[int] = set()


def checksum(value: Any, met: Callable[[Any], None] = lambda _: None) -> str:
    """Of data, or of a function's code alone. What cannot be pickled counts by its type.

    Args:
        met: is told of each function, class and module inside the data.
    """
    if type(value) is FunctionType:
        value = _essence(value.__code__)
    elif wrapped_attribute(value) is not None:
        value = type(value).__name__
    sink = _Sink()
    try:
        pickler = _Pickler(sink, met)
        # Without a memo, equal values give equal bytes whether or not they are one object.
        pickler.fast = isinstance(value, str)
        pickler.dump(value)
    except Exception:
        return type(value).__name__
    return sink.hash.hexdigest()[:16]


def agree(first: Any, second: Any, within: float = _SAME_WITHIN) -> bool:
    """Whether two results are equal but for rounding."""
    if is_dataclass(first) and type(first) is type(second):
        names = [field.name for field in fields(first) if field.compare]
        return all(agree(getattr(first, name), getattr(second, name), within) for name in names)
    if type(first) is type(second) is float and first == second:
        return True
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(
            agree(first[k], second[k], within) for k in first
        )
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(agree, first, second, repeat(within)))
    numeric = float | complex | np.ndarray | np.generic
    if not (isinstance(first, numeric) and isinstance(second, numeric)):
        return not isinstance(first, np.ndarray) and np.all(first == second).item()
    one, other = np.asarray(first), np.asarray(second)
    if one.shape != other.shape or one.dtype.kind not in "fc":
        return np.array_equal(one, other)
    with np.errstate(all="ignore"):
        sizes = np.abs(one[np.isfinite(one)])
        # An entry that cancels to almost 0 keeps the rounding error of a typical one.
        typical = np.median(sizes) if sizes.size > 2 and sizes.max() < 1e299 else 0
        close = np.isclose(one, other, within, 1e-3 * within * typical, equal_nan=True)
    ids = [os.getpid(), *worker_ids]
    return bool(close.all() or (close | (np.isin(one, ids) & np.isin(other, ids))).all())


class _Sink:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()

    def write(self, data: Any) -> None:
        self.hash.update(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


class _Pickler(pickle.Pickler):
    """Writes what is never loaded, so it may put a description in the place of any object."""

    def __init__(self, sink: _Sink, met: Callable[[Any], None]) -> None:
        super().__init__(sink, protocol=5)
        self._met = met

    def reducer_override(self, value: Any) -> Any:
        if value is str or isinstance(value, pickle.PickleBuffer):
            return NotImplemented
        if isinstance(value, ModuleType):
            self._met(value)
            return str, (value.__name__,)
        if isinstance(value, FunctionType):
            if value.__module__ == "copyreg":
                return NotImplemented
            self._met(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return str, (_essence(value.__code__),), (cells, value.__defaults__)
        if isinstance(value, type) or wrapped_attribute(value) == "__wrapped__":
            self._met(value)
            return str, (str(getattr(value, "__qualname__", "")),)
        if isinstance(value, GENERATOR_TYPES):  # Its state moves with every use, and is no setting.
            return str, ("a generator",)
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(5)
        except Exception:
            return str, (type(value).__name__,)
        if isinstance(reduced, str):
            return str, (reduced,)
        return str, (reduced[0], reduced[1]), *reduced[2:5]


def _essence(code: Any) -> str:
    """What code does, without its name, its lines and its file."""
    if isinstance(code, frozenset):
        return repr(sorted(map(repr, code)))
    if not isinstance(code, CodeType):
        return repr(code)
    return repr([code.co_code, code.co_names, *map(_essence, code.co_consts)])
