"""Arrays, iterators, functions and Python's own generators, as blocks of numbers."""

import inspect
import itertools
import random
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.rng_audit.supplied import columns

BLOCK = 1 << 16


@dataclass(frozen=True)
class Numbers:
    """Numbers to audit, in blocks of any length, which are made only as they are read.

    Attributes:
        notes: sentences for the report on how they are read.
    """

    name: str
    blocks: Iterable[NDArray[Any]]
    notes: tuple[str, ...] = ()


def from_object(given: Any) -> Numbers:
    """The numbers of anything that is not one of Ulam's or NumPy's generators."""
    if isinstance(given, np.random.RandomState):
        return Numbers("RandomState", map(given.random_sample, itertools.repeat(BLOCK)))
    if isinstance(given, random.Random):
        return _from_function(given.random, type(given).__name__)
    if isinstance(given, bytes | bytearray):
        return from_array(np.frombuffer(given, np.uint8), "the bytes")
    if hasattr(given, "__array__") and np.ndim(given):
        return from_array(given, f"the {type(given).__name__.replace('ndarray', 'array')}")
    if isinstance(given, Iterable) and not isinstance(given, Mapping | Set):
        name = f"the {type(given).__name__}"
        if isinstance(given, list | tuple) and given and np.ndim(given[0]):
            return from_array(as_array(given, name), name)
        return Numbers(name, _in_blocks(iter(given), name))
    if callable(given):
        name = getattr(given, "__name__", type(given).__name__)
        return _from_function(given, "the function" if name == "<lambda>" else name)
    raise UlamTypeError(
        f"{reprlib.repr(given)} cannot be audited; give a generator or its name, an array of "
        "numbers, the name of a file, or a function that returns one number"
    )


def from_array(given: Any, name: str) -> Numbers:
    """A table is read row by row."""
    labels = [str(label) for label in getattr(given, "columns", ())]
    is_pandas = hasattr(given, "iloc")  # Whose labels may repeat.
    parts = [np.asarray(given.iloc[:, j] if is_pandas else given[x]) for j, x in enumerate(labels)]
    if np.ma.is_masked(given):
        raise UlamTypeError(f"{name} has masked values; leave them out with compressed()")
    if not parts:
        table = np.asarray(given)
        if table.ndim != 2 or table.shape[1] > len(table):
            blocks = (table.flat[at : at + BLOCK] for at in range(0, table.size, BLOCK))
            return Numbers(name, (as_array(block, name) for block in blocks))
        parts = list(table.T)
    if not parts:
        return Numbers(name, ())
    preview = np.array([_as_floats(part[: columns.PREVIEW]) for part in parts]).T
    choice = columns.choose(preview, labels, name, remedy="pass one column")
    rows = max(BLOCK // len(choice.kept), 1)
    blocks = (
        np.stack([as_array(parts[j][at : at + rows], name) for j in choice.kept], axis=1).ravel()
        for at in range(0, len(parts[0]), rows)
    )
    return Numbers(name, blocks, choice.notes)


def as_array(values: Any, name: str) -> NDArray[Any]:
    """An array of real numbers, in which 64-bit integers keep their last bits."""
    try:
        block = np.asarray(values)
    except ValueError:
        raise UlamTypeError(f"the items of {name} differ in length; give plain numbers") from None
    is_rounded = block is not values and block.dtype.kind == "f" and (np.abs(block) >= 2**53).any()
    if block.dtype.kind in "biuf" and not is_rounded:
        return block
    block = np.array(values, object)
    for item in block.flat:
        if not isinstance(item, Real | Decimal):
            raise UlamTypeError(f"{name} gave {reprlib.repr(item)}, which is not a real number")
    if all(isinstance(item, Integral) and -(2**63) <= int(item) < 2**64 for item in block.flat):
        low, high = min(block.flat, default=0), max(block.flat, default=0)
        if low >= 0 or high < 2**63:
            return block.astype(np.int64 if low < 0 else np.uint64)
    try:
        return block.astype(float)
    except OverflowError:
        raise UlamValueError(f"{name} has integers that do not fit in 64 bits") from None


def _as_floats(column: NDArray[Any]) -> NDArray[Any]:
    """NaN for whatever is no number."""
    return np.array(
        [x if isinstance(x, Real | Decimal) else np.nan for x in column.tolist()], float
    )


def _from_function(function: Callable[[], Any], name: str) -> Numbers:
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        raise UlamTypeError(
            f"{name} cannot be called without arguments ({error}); wrap it, as in "
            "lambda: random.randint(1, 6)"
        ) from None
    except ValueError:
        pass  # Some built-in functions have no signature.
    return Numbers(name, _in_blocks(itertools.starmap(function, itertools.repeat(())), name))


def _in_blocks(items: Iterator[Any], name: str) -> Iterator[NDArray[Any]]:
    length = 1  # Until it is known how many numbers an item holds.
    while batch := list(itertools.islice(items, length)):
        block = as_array(batch, name).ravel()
        length = max(BLOCK * len(batch) // max(len(block), 1), 1)
        yield block
