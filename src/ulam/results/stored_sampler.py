"""Adapted samplers as data. Only Ulam's own samplers and their parts are ever built from a file."""

import dataclasses
import zlib
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

from ulam._util.json_codec import decode, encode
from ulam.core.sampler import Sampler

# Classes that are defined in these modules, or in modules below them.
_ALLOWED = (
    "ulam.samplers",
    "ulam.transforms",
    "ulam.stats.mixture",
    "ulam.targets.box",
    "ulam.targets.inverted_density",
    "ulam.targets.quantiles",
    "ulam.targets.scan",
)


def encode_sampler(sampler: Sampler, given: Mapping[str, Any] | None = None) -> Any:
    """`None` if it holds anything else than numbers, text, containers and allowed objects.

    Args:
        given: objects that the reader will have too. They, their classes and their attributes are
            stored by name, so they may be anything.
    """
    names = {id(value): name for name, value in _with_parts(given or {}).items()}

    def other(value: Any) -> Any:
        if id(value) in names:
            return {"$given": names[id(value)]}
        kind = type(value)
        if id(kind) not in names and not _is_allowed(kind.__module__):
            raise TypeError(kind)
        name = names.get(id(kind), f"{kind.__module__}:{kind.__qualname__}")
        return {
            "$object": [
                name,
                _layout(kind),
                encode(_attributes(value, is_for_reuse=not given), other=other),
            ]
        }

    try:
        return encode(sampler, other=other)
    except (TypeError, RecursionError):
        return None


def decode_sampler(data: Any, given: Mapping[str, Any] | None = None) -> Sampler | None:
    """`None` if it cannot be read, as when one of its classes has changed since."""
    known = _with_parts(given or {})

    def other(tag: str, body: Any) -> Any:
        if tag == "$given":
            return known[body]
        name, layout, attributes = body
        kind = known.get(name) or _allowed_class(name)
        if tag != "$object" or layout != _layout(kind):
            raise ValueError(name)
        made = object.__new__(kind)  # The constructor may have transformed its arguments already.
        vars(made).update(decode(attributes, other=other))
        return made

    try:
        sampler = decode(data, other=other)
    except (ValueError, ImportError, RecursionError):
        return None
    return sampler if isinstance(sampler, Sampler) else None


def _with_parts(given: Mapping[str, Any]) -> dict[str, Any]:
    parts = {f"{name}.{key}": part for name in given for key, part in vars(given[name]).items()}
    # A private part may be a cache, which the reader's object does not have yet.
    public = {name: part for name, part in parts.items() if "._" not in name or "sampler" in name}
    return public | {f"class of {name}": type(value) for name, value in given.items()} | dict(given)


def _is_allowed(module: str) -> bool:
    return any(f"{module}.".startswith(f"{prefix}.") for prefix in _ALLOWED)


def _allowed_class(name: str) -> type:
    module, _, attribute = name.partition(":")
    kind = vars(import_module(module)).get(attribute) if _is_allowed(module) else None
    if not isinstance(kind, type) or kind.__module__ != module:
        raise ValueError(name)
    return kind


def _attributes(value: Any, *, is_for_reuse: bool) -> dict[str, Any]:
    # What belongs to one run's target is of no use to another run.
    unwanted = getattr(value, "_redone_by_adapt", ()) if is_for_reuse else ()
    return {
        name: each
        for name, each in vars(value).items()
        if name not in unwanted
        and not isinstance(getattr(type(value), name, None), cached_property)
    }


def _layout(kind: type) -> int:
    """A checksum of the names of a class's attributes, which tells whether a file still fits it."""
    if dataclasses.is_dataclass(kind):
        names = {field.name for field in dataclasses.fields(kind)}
    else:
        constructors = (
            getattr(vars(base).get("__init__"), "__code__", None) for base in kind.__mro__
        )
        names = {name for code in constructors if code for name in code.co_names}
    return zlib.crc32(" ".join(sorted(names)).encode())
