"""Names for samplers, generators, integrands and audit tests.

A name means what this process registered under it, or else what the one package that claims it
offers. `package:name` reaches any claim.
"""

import difflib
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from ulam._util.caller import by_caller
from ulam._util.component import ORIGIN, Component
from ulam._util.errors import UlamTypeError, UlamValueError, UlamWarning
from ulam.random.rng import NumpyRNG
from ulam.registry import discovery, specs
from ulam.registry.entries import (
    LOCAL,
    Entry,
    check_item,
    check_kind,
    checked_name,
    class_of,
    is_bit_generator_class,
    needs_building,
)

T = TypeVar("T")


class _Table:
    """Every claim of one kind, indexed."""

    def __init__(self, claims: list[Entry]) -> None:
        self.claims: list[Entry] = []
        self.by_name: dict[str, list[Entry]] = {}
        self.by_item: dict[int, Entry] = {}
        for entry in claims:
            rivals = self.by_name.setdefault(entry.name, [])
            # A package that offers one thing both by hook and by decorator has no quarrel.
            if any(r.item is entry.item and r.package == entry.package for r in rivals):
                continue
            if entry.package == LOCAL:
                rivals.clear()
            rivals.append(entry)
            self.claims.append(entry)
            self.by_name.setdefault(entry.full_name, []).append(entry)
            self.by_item.setdefault(id(entry.item), entry)


_local: dict[tuple[str, str], Entry] = {}
_tables: dict[str, _Table] = {}
_lock = threading.RLock()


def _table(kind: str) -> _Table:
    check_kind(kind)
    if (table := _tables.get(kind)) is not None:
        return table
    with _lock:
        plugins = discovery.plugins()
        offered = [entry for plugin in plugins for entry in plugin.offers(kind)]
        table = _Table(offered + [entry for entry in _local.values() if entry.kind == kind])
        if not any(plugin.is_importing for plugin in plugins):
            _tables[kind] = table
    return table


def claims(kind: str) -> list[Entry]:
    """Every claim to a name of one kind, whether or not the bare name reaches it."""
    return sorted(_table(kind).claims, key=lambda entry: entry.name)


def visible_entries(kind: str) -> list[Entry]:
    """Everything registered of one kind, sorted by name, less what a script has replaced."""
    return [entry for entry in claims(kind) if entry in _table(kind).by_name[entry.name]]


def available(kind: str) -> list[str]:
    """The names of one kind: "sampler", "rng", "integrand", "transform", "audit_test"."""
    return sorted({entry.name for entry in _table(kind).claims})


def register(kind: str, name: str) -> Callable[[T], T]:
    """A decorator that gives a name to a class or a configured object.

    Args:
        kind: "sampler", "rng", "integrand", "transform", "audit_test".
        name: is looked up in any letter case.
    """
    check_kind(kind)
    name = checked_name(name)

    def add(item: T) -> T:
        check_item(kind, item)
        owner = _plugin_owning(sys._getframe(1).f_globals.get("__name__", ""))
        if owner is None:
            entry = Entry(kind, name, item, LOCAL, None)
            _warn_of_replacing(entry)
        else:
            entry = Entry(kind, name, item, owner.package, owner.version)
        with _lock:
            (_local if owner is None else owner.decorated)[kind, name] = entry
            _tables.pop(kind, None)
        if isinstance(item, type) and issubclass(item, Component):
            setattr(item, ORIGIN, entry.origin())
        return item

    return add


def resolve(kind: str, spec: object) -> Any:
    """The object for a name, a `name(setting=literal)` text, a class or an object."""
    if not isinstance(spec, str):
        listing = by_caller(python=f"ulam.available({kind!r})", command="`ulam plugins`")
        check_item(kind, spec, f", or a name from {listing}")
        return _made(f"the {kind} {class_of(spec).__name__}", spec, specs.Settings([], {}))
    entry = lookup(kind, spec)
    made = _made(f"the {kind} {entry.name!r}", entry.item, specs.settings_in(spec))
    if isinstance(made, Component):
        vars(made)[ORIGIN] = entry.origin()
    return made


def origin(kind: str, spec: object) -> dict[str, str | None]:
    """The `name`, `package` and `version` behind a name or an object, for results to record."""
    if isinstance(spec, str):
        return lookup(kind, spec).origin()
    if not isinstance(spec, type) and ORIGIN in getattr(spec, "__dict__", ()):
        return dict(vars(spec)[ORIGIN])
    maker = class_of(spec.kind if type(spec) is NumpyRNG else spec)
    by_item = _table(kind).by_item
    entry = by_item.get(id(spec)) or by_item.get(id(maker))
    if entry is not None:
        return entry.origin()
    return dict(vars(maker).get(ORIGIN) or _unregistered(maker))


def lookup(kind: str, spec: str) -> Entry:
    """The one claim that a name, with or without settings, stands for."""
    name = specs.name_in(spec)
    rivals = _table(kind).by_name.get(name)
    if rivals is None:
        raise UlamValueError(_unknown(kind, name))
    if len(rivals) > 1:
        choices = sorted({repr(entry.full_name) for entry in rivals})
        remedy = f"write {' or '.join(choices)}" if len(choices) > 1 else "it must rename one"
        packages = " and ".join(f"{entry.package} {entry.version}" for entry in rivals)
        raise UlamValueError(f"the {kind} name {name!r} is claimed by {packages}; {remedy}")
    return rivals[0]


def _made(what: str, item: Any, settings: specs.Settings) -> Any:
    if needs_building(item) and not is_bit_generator_class(item):
        return specs.build(what, item, settings)
    if any(settings):
        raise UlamTypeError(f"{what} takes no settings; give its bare name")
    return NumpyRNG(item) if is_bit_generator_class(item) else item


def _unknown(kind: str, name: str) -> str:
    known = available(kind)
    choices = [entry.full_name for entry in claims(kind)] if ":" in name else known
    nearest = difflib.get_close_matches(name, choices, 1, cutoff=0.5)
    parts = [f"unknown {kind} {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ".")]
    parts.append(f"Registered: {', '.join(known) or 'none'}.")
    if discovery.is_off():
        parts.append(f"Installed plugins are left out, because {discovery.OFF_SWITCH} is set.")
    parts += [
        f"The plugin {plugin.package} failed to load ({plugin.errors[0]})."
        for plugin in discovery.plugins()
        if plugin.errors and (kind in plugin.kinds or not plugin.kinds)
    ]
    return " ".join(parts)


def _warn_of_replacing(entry: Entry) -> None:
    for old in _table(entry.kind).by_name.get(entry.name, ()):
        old_name, new_name = class_of(old.item).__name__, class_of(entry.item).__name__
        if old.package != LOCAL:
            fate = f"the one from {old.package}, which is still there as {old.full_name!r}"
        elif old_name != new_name:
            fate = f"{old_name}, which was registered under that name before"
        else:
            continue  # A notebook cell is running again.
        message = f"the {entry.kind} {entry.name!r} now means {new_name}, in place of {fate}"
        warnings.warn(message, UlamWarning, stacklevel=3)


def _plugin_owning(module: str) -> discovery.Plugin | None:
    return next((plugin for plugin in discovery.plugins() if plugin.owns(module)), None)


def _unregistered(maker: type) -> dict[str, str | None]:
    """The origin of a class with no name: its own, and the package that defines it."""
    top = maker.__module__.partition(".")[0]
    package, version = top, getattr(sys.modules.get(top), "__version__", None)
    if (owner := _plugin_owning(top)) is not None:
        package, version = owner.package, owner.version
    elif not isinstance(version, str) or top == "__main__":
        package, version = LOCAL, None
    return {"name": maker.__name__, "package": package, "version": version}
