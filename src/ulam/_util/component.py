"""What samplers, generators and integrands have in common: settings that print."""

import reprlib
import zlib
from collections.abc import Iterable
from numbers import Number

import numpy as np

# Workers know nothing of a script's names, so classes and objects carry theirs in this attribute.
ORIGIN = "_ulam_origin"


class Component:
    """An object whose public attributes are its settings."""

    def __repr__(self) -> str:
        settings = (
            f"{name}={describe(value)}"
            for name, value in vars(self).items()
            if not name.startswith("_") and value is not None
        )
        return f"{type(self).__name__}({', '.join(settings)})"


def name_of(component: object) -> str:
    """The name under which it was looked up, or else that of its class."""
    return str(getattr(component, ORIGIN, {}).get("name", type(component).__name__))


def describe(value: object) -> str:
    """A short text for a setting that is the same in every process: it has no memory address."""
    family = getattr(getattr(value, "dist", None), "name", None)
    if family is not None and hasattr(value, "args") and hasattr(value, "kwds"):
        parts = [*map(describe, value.args), *(f"{k}={describe(v)}" for k, v in value.kwds.items())]
        return f"{family}({', '.join(parts)})"
    if isinstance(value, np.ndarray | np.generic):
        return reprlib.repr(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value[:6]))}{', ...' if len(value) > 6 else ''}]"
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        return name
    text = repr(value)
    return type(value).__name__ if " at 0x" in text else text


def digest(value: object) -> str:
    """`describe`, with a checksum of the numbers inside that it leaves out."""
    return f"{describe(value)} #{_checksum(value, depth=6):08x}"


def _checksum(value: object, depth: int) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return zlib.crc32(value.tobytes())
    if isinstance(value, Number | str | np.generic):
        return zlib.crc32(str(value).encode())
    parts: Iterable[object] = ()
    if isinstance(value, list | tuple):
        parts = value
    elif isinstance(value, dict):
        parts = value.items()
    elif hasattr(value, "to_numpy"):
        parts = [value.to_numpy()]
    elif isinstance(value, Component):
        parts = [each for name, each in vars(value).items() if not name.startswith("_")]
    elif type(value).__name__.endswith("_frozen"):
        # SciPy keeps the parameters under these names.
        names = ("args", "kwds", "mean", "cov", "loc", "shape", "df", "alpha", "n", "p")
        parts = [getattr(value, name, None) for name in names]
    sums = [_checksum(part, depth - 1) for part in parts] if depth else []
    return zlib.crc32(str(sums).encode())
