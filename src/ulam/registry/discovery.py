"""Finding plugins and asking their hooks. A plugin that fails is recorded and stops nothing."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

import pluggy

from ulam._util.errors import PluginError, UlamError
from ulam._util.version import __version__
from ulam.registry import hooks
from ulam.registry.entries import INTERFACES, Entry, check_item, checked_name

# Each is imported only when its kind is first looked up.
BUILT_IN = {
    "ulam.samplers": "sampler",
    "ulam.samplers.mcmc": "sampler",
    "ulam.transforms": "transform",
    "ulam.rngs": "rng",
    "ulam.integrands": "integrand",
    "ulam.rng_audit.battery": "audit_test",
}
OFF_SWITCH = "ULAM_NO_PLUGINS"


@dataclass(eq=False)
class Plugin:
    """A module with hooks, and what has been learned from it so far.

    Attributes:
        location: `module` or `module:object`, as in an entry point.
        decorated: what the package's own modules gave to `ulam.register`.
        errors: why it, or a part of it, could not be loaded.
    """

    package: str
    version: str | None
    location: str
    kinds: tuple[str, ...] = tuple(INTERFACES)
    decorated: dict[tuple[str, str], Entry] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    _manager: pluggy.PluginManager | None = None
    _offers: dict[str, list[Entry]] = field(default_factory=dict)

    @property
    def module(self) -> str:
        return self.location.partition(":")[0].strip()

    @property
    def is_importing(self) -> bool:
        """Its module is still running, and may not have defined its hooks yet."""
        specs = (getattr(sys.modules.get(name), "__spec__", None) for name in _parents(self.module))
        return any(getattr(spec, "_initializing", False) for spec in specs)

    def owns(self, module: str) -> bool:
        return module.partition(".")[0] == self.module.partition(".")[0]

    def offers(self, kind: str) -> list[Entry]:
        if kind in self.kinds and kind not in self._offers and not self.is_importing:
            self._offers[kind] = self._ask(kind)
        decorated = [entry for entry in self.decorated.values() if entry.kind == kind]
        return [*self._offers.get(kind, ()), *decorated]

    def _ask(self, kind: str) -> list[Entry]:
        hook, entries = f"ulam_{kind}s", []
        manager = self._manager or self._load()
        try:
            offered = getattr(manager.hook, hook)()
        except (Exception, SystemExit) as error:
            self._record(error, f"in {hook}: ")
            return []
        for mapping in offered:
            if not isinstance(mapping, Mapping):
                self.errors.append(f"{hook} must return {{name: class}}, not {mapping!r}")
                continue
            for name, item in mapping.items():
                try:
                    check_item(kind, item)
                    entries.append(
                        Entry(kind, checked_name(name), item, self.package, self.version)
                    )
                except UlamError as error:
                    self._record(error, f"{name!r} in {hook}: ")
        return entries

    def _load(self) -> pluggy.PluginManager:
        manager = self._manager = pluggy.PluginManager("ulam")
        manager.add_hookspecs(hooks)
        try:
            holder: Any = import_module(self.module)
            for attribute in re.findall(r"\w+", self.location.partition(":")[2]):
                holder = getattr(holder, attribute)
            manager.register(holder() if isinstance(holder, type) else holder)
            manager.check_pending()
            has_hooks = any(map(manager.get_hookcallers, manager.get_plugins()))
            if not has_hooks and not self.decorated:
                raise PluginError(
                    f"{self.location} registers nothing; mark its hooks with @ulam.hookimpl"
                )
        except (Exception, SystemExit) as error:
            self._record(error)
        return manager

    def _record(self, error: BaseException, place: str = "") -> None:
        kind = "" if isinstance(error, UlamError) else f"{type(error).__name__}: "
        self.errors.append(f"{place}{kind}{error}")


def is_off() -> bool:
    return os.environ.get(OFF_SWITCH, "") not in ("", "0")


@cache
def plugins() -> list[Plugin]:
    """The built-ins and the entry points. Nothing of theirs is imported yet."""
    found = [Plugin("ulam", __version__, module, (kind,)) for module, kind in BUILT_IN.items()]
    return found if is_off() else found + _installed()


def _installed() -> list[Plugin]:
    from importlib import metadata

    found: dict[tuple[str, str], Plugin] = {}
    for distribution in metadata.distributions():
        # Parsing every package's metadata would be slow, and a stranger's may be malformed.
        try:
            if "[ulam]" not in (distribution.read_text("entry_points.txt") or ""):
                continue
        except (OSError, UnicodeError):
            continue
        about: Any = distribution.metadata
        package = re.sub(r"[-_.]+", "-", about.get("Name", "unnamed")).lower()
        # A package that is on the path twice counts where Python finds it first.
        if any(package == seen for seen, _ in found):
            continue
        try:
            for point in distribution.entry_points.select(group="ulam"):
                location = point.value.partition("[")[0]
                found[package, location] = Plugin(package, about.get("Version"), location)
        except (TypeError, ValueError) as error:
            fault = f"its entry points cannot be read: {error}"
            found[package, ""] = Plugin(package, about.get("Version"), "", (), errors=[fault])
    return [found[key] for key in sorted(found)]


def _parents(module: str) -> list[str]:
    """The module and the packages above it, short of Ulam itself."""
    parts = module.split(".")
    return [".".join(parts[:end]) for end in range(1 + (parts[0] == "ulam"), len(parts) + 1)]
