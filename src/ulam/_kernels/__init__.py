"""The inner loops: compiled if the extension was built, and otherwise their NumPy twins."""

import os
from importlib import import_module

from ulam._kernels.compiled import Compiled
from ulam._kernels.source import checksum
from ulam._kernels.twins import BINS, NET_DIGITS, AxisMap, Kind, Summary, Twins
from ulam._util.errors import UlamValueError

__all__ = ["BINS", "NET_DIGITS", "AxisMap", "Kind", "Summary", "Twins", "available", "kernels"]


def available() -> dict[str, Twins]:
    """The kernels that can run here, by name, the fastest last."""
    found = [Twins()]
    try:
        native = import_module("ulam._kernels._native")
    except ImportError:
        pass
    else:
        if native.source_checksum() == checksum():
            found += [Compiled(native, level) for level in range(len(native.levels()))]
    return {each.name: each for each in found}


def _chosen() -> Twins:
    choices = available()
    name = os.environ.get("ULAM_KERNELS") or list(choices)[-1]
    if name not in choices:
        raise UlamValueError(
            f"ULAM_KERNELS is {name!r}, but this installation and processor have only "
            f"{', '.join(choices)}; choose one of those, or unset it"
        )
    return choices[name]


kernels = _chosen()
