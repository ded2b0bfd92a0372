"""Names for samplers, generators, integrands and audit tests."""

import ast
import difflib
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from typing import Any, TypeVar

import numpy as np
import pluggy

from ulam.core import hooks
from ulam.core.errors import UlamTypeError, UlamValueError
from ulam.core.integrand import Integrand
from ulam.core.rng import RNG, NumpyRNG
from ulam.core.sampler import Sampler
from ulam.core.version import __version__

T = TypeVar("T")
KINDS = {"sampler": Sampler, "rng": RNG, "integrand": Integrand, "audit_test": object}
BUILT_IN = (
    "ulam.samplers",
    "ulam.samplers.chains",
    "ulam.rngs",
    "ulam.integrands",
    "ulam.studies.battery",
)


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    item: Any
    package: str
    version: str | None


_local: dict[tuple[str, str], Entry] = {}


@cache
def _installed() -> dict[tuple[str, str], Entry]:
    manager = pluggy.PluginManager("ulam")
    manager.add_hookspecs(hooks)
    for module in BUILT_IN:
        try:
            manager.register(import_module(module))
        except ImportError:
            continue
    if not os.environ.get("ULAM_NO_PLUGINS"):
        for point in metadata.entry_points(group="ulam"):
            manager.register(point.load())
    return {
        (kind, name): Entry(kind, name, item, "ulam", __version__)
        for kind in KINDS
        for offered in getattr(manager.hook, f"ulam_{kind}s")()
        for name, item in offered.items()
    }


def entries(kind: str) -> list[Entry]:
    """Everything registered of one kind, sorted by name."""
    return [entry for key, entry in sorted((_installed() | _local).items()) if key[0] == kind]


def available(kind: str) -> list[str]:
    """The registered names of one kind: "sampler", "rng" or "integrand"."""
    return [entry.name for entry in entries(kind)]


def register(kind: str, name: str) -> Callable[[T], T]:
    """A decorator that gives a class or an object a name in this process."""

    def add(item: T) -> T:
        _local[kind, name.lower()] = Entry(kind, name.lower(), item, "local", None)
        return item

    return add


def resolve(kind: str, spec: object) -> Any:
    """The object for a name, a `name(setting=literal)` text, a class or an object."""
    item, args, settings = spec, [], {}
    if isinstance(spec, str):
        name, bracket, rest = spec.partition("(")
        entry = (_installed() | _local).get((kind, name.strip().lower()))
        if entry is None:
            nearest = difflib.get_close_matches(name, available(kind), 1)
            raise UlamValueError(f"unknown {kind} {name!r}; nearest: {nearest}")
        item = entry.item
        if bracket:
            call: Any = ast.parse(f"f({rest}", mode="eval").body
            args = [ast.literal_eval(node) for node in call.args]
            settings = {node.arg: ast.literal_eval(node.value) for node in call.keywords}
    if inspect.isclass(item):
        is_numpy = issubclass(item, np.random.BitGenerator)
        item = NumpyRNG(item) if is_numpy else item(*args, **settings)
    if not isinstance(item, KINDS[kind]):
        raise UlamTypeError(f"{spec!r} is no {kind}")
    return item


def origin(kind: str, spec: object) -> dict[str, str | None]:
    """The `name`, `package` and `version` behind a name or an object, for results to record."""
    name = spec if isinstance(spec, str) else type(spec).__name__
    return {"name": name, "package": "ulam", "version": __version__}
