"""The code and data that a user's function can reach by name, found without calling it."""

import dis
import os
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from functools import cache, lru_cache, partial
from importlib import import_module
from importlib.util import resolve_name
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeAlias

import numpy as np

# A module's name, then the attributes and indices that lead from it to a value.
Address: TypeAlias = tuple[Any, ...]

# Their code is not followed: it is large, and holds none of the user's settings.
_LIBRARIES = sys.stdlib_module_names | {
    "ulam",
    "numpy",
    "scipy",
    "pandas",
    "joblib",
    "numba",
    "_pytest",
}
# Code with one of these names can reach any attribute of a module.
_REFLECTION = frozenset({"getattr", "vars", "globals", "eval", "__dict__"})
# Limits that keep a search to milliseconds. A longer or deeper container counts as one value.
_MOST_VALUES, _MOST_ITEMS, _DEEPEST = 5000, 64, 12
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, np.ndarray)


class Reachable:
    """A breadth-first search from some objects, through globals, closures, classes and imports.

    Args:
        split: also go into containers and instances, item by item.

    Attributes:
        names: every name and string in the code that was met.
    """

    def __init__(self, *, split: bool) -> None:
        self.names: set[str] = set()
        self._split = split
        self._queue: deque[tuple[Address, Any]] = deque()
        self._addresses: set[Address] = set()
        self._entered: dict[int, Any] = {}
        self._modules: dict[str, ModuleType] = {}
        self._library: str | None = None

    def add(self, address: Address, value: Any) -> None:
        if address not in self._addresses and len(self._addresses) < _MOST_VALUES:
            self._addresses.add(address)
            self._queue.append((address, value))

    def add_definition(self, value: Any) -> None:
        """A module, class or function, at the address under which it is imported."""
        if isinstance(value, ModuleType):
            if self._follows(value.__name__):
                self._modules[value.__name__] = value
        elif self._follows(getattr(value, "__module__", None)):
            if (address := _home(value)) is not None:
                self.add(address, value)
            elif isinstance(value, FunctionType):
                self._add_globals(value)

    def add_imports(self, function: FunctionType) -> None:
        """Note the names in a function's code, and the modules that it imports when called."""
        names, imports = _names_in(function.__code__)
        self.names |= names
        for relative in () if is_installed(sys.modules.get(function.__module__)) else imports:
            try:
                name = resolve_name(relative, function.__globals__.get("__package__"))
            except ImportError:
                continue
            for each in (name, name.partition(".")[0]):
                if isinstance(sys.modules.get(each), ModuleType):
                    self.add_definition(sys.modules[each])

    def __iter__(self) -> Iterator[tuple[Address, Any]]:
        """Each value with its address. More may be added meanwhile."""
        while self._queue or self._add_module_attributes():
            address, value = self._queue.popleft()
            is_library = is_installed(sys.modules.get(address[0]))
            self._library = address[0].partition(".")[0] if is_library else None
            if not self._enter(address, value):
                yield address, value

    def _follows(self, module: Any) -> bool:
        """An installed package may be the user's own; the packages that it depends on are not."""
        if not is_followed(module):
            return False
        is_near = self._library in (None, module.partition(".")[0])
        return is_near or not is_installed(sys.modules.get(module))

    def _enter(self, address: Address, value: Any) -> bool:
        """Queue what a value leads to. True if it is nothing but the sum of those parts."""
        kind = type(value)
        if issubclass(kind, _PLAIN):
            return False
        is_new, self._entered[id(value)] = id(value) not in self._entered, value
        parts: dict[Any, Any] | None = None
        if issubclass(kind, ModuleType):
            self.add_definition(value)
        elif issubclass(kind, type):
            if is_new and self._follows(value.__module__):
                self._add_class(_home(value) or address, value)
        elif kind is FunctionType:
            if is_new:
                self._add_function(address, value)
        elif (inner := wrapped_attribute(value)) is not None:
            self.add((*address, inner), getattr(value, inner))
        elif self._split and len(address) < _DEEPEST:
            parts = _parts(value)
            if parts is not None and is_new:
                if is_followed(kind.__module__):
                    parts["__class__"] = kind
                for key, part in parts.items():
                    self.add((*address, key), part)
        return parts is not None

    def _add_function(self, address: Address, function: FunctionType) -> None:
        is_own = self._follows(function.__globals__.get("__name__") or "__main__")
        if not is_own:  # A library's decorator may hold the user's function.
            if "__wrapped__" in vars(function):
                self.add((*address, "__wrapped__"), vars(function)["__wrapped__"])
            if not self._split:
                return
        for index, cell in enumerate(function.__closure__ or ()):
            try:
                self.add((*address, "__closure__", index, "cell_contents"), cell.cell_contents)
            except ValueError:  # The variable has no value yet.
                continue
        if is_own:
            defaults = {
                name: getattr(function, name) for name in ("__defaults__", "__kwdefaults__")
            }
            for name, value in (defaults | vars(function)).items():
                if value is not None:
                    self.add((*address, name), value)
            self._add_globals(function)

    def _add_globals(self, function: FunctionType) -> None:
        self.add_imports(function)
        namespace, names = function.__globals__, _names_in(function.__code__)[0]
        module = namespace.get("__name__") or "__main__"
        for name in sorted(namespace if "globals" in names else names & namespace.keys()):
            if not name.startswith("__"):
                self.add((module, name), namespace[name])

    def _add_class(self, address: Address, kind: type) -> None:
        for base in kind.__bases__:
            self.add_definition(base)
        for name, value in list(vars(kind).items()):
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_", "_ulam_")):
                self.add((*address, name), value)

    def _add_module_attributes(self) -> bool:
        for module_name, module in list(self._modules.items()):
            namespace = vars(module)
            takes_all = self.names & _REFLECTION and not is_installed(module)
            for name in sorted(namespace if takes_all else self.names & namespace.keys()):
                if not name.startswith("__"):
                    self.add((module_name, name), namespace[name])
        return bool(self._queue)


def look_up(address: Address) -> Any:
    """The value at an address. Its module is imported if need be."""
    value: Any = import_module(address[0])
    for step in address[1:]:
        if isinstance(step, int):
            value = value[step]
        else:
            value = vars(value)[step] if isinstance(value, type) else getattr(value, step)
    return value


def wrapped_attribute(value: Any) -> str | None:
    """Where a property, a static method, an `lru_cache` or the like keeps its function."""
    if isinstance(value, property):
        return "fget"
    if isinstance(value, staticmethod | classmethod):
        return "__func__"
    is_wrapper = "__wrapped__" in _attributes(value) and not is_followed(type(value).__module__)
    return "__wrapped__" if is_wrapper else None


def is_followed(module: object) -> bool:
    """Whether the module of this name may hold the user's code."""
    if not isinstance(module, str):
        return False
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names and file_of(sys.modules.get(top)):
        return not is_installed(sys.modules[top])  # A user's file may have such a name.
    return top not in _LIBRARIES


def is_installed(module: object) -> bool:
    return file_of(module).startswith(_installed_folders())


def file_of(module: object) -> str:
    return str(_attributes(module).get("__file__") or "")


def is_plain(value: Any) -> bool:
    """Numbers, text and arrays, or containers that start with those."""
    if type(value) in (list, tuple, set, frozenset, dict):
        items = value.values() if type(value) is dict else value
        return all(
            item is not value and is_plain(item) for item, _ in zip(items, range(8), strict=False)
        )
    return issubclass(type(value), _PLAIN)


def _attributes(value: object) -> dict[str, Any]:
    # Not getattr, which would wake lazy modules and proxies.
    try:
        found = object.__getattribute__(value, "__dict__")
    except AttributeError:
        return {}
    return found if isinstance(found, dict) else {}


def _home(value: Any) -> Address | None:
    name = getattr(value, "__qualname__", "<none>")
    if "<" in name or value.__module__ not in sys.modules:
        return None
    return (value.__module__, *name.split("."))


def _parts(value: Any) -> dict[Any, Any] | None:
    kind = type(value)
    if issubclass(kind, dict | list | tuple):
        if len(value) > _MOST_ITEMS:
            return None
        if not issubclass(kind, dict):
            return dict(enumerate(value))
        pairs = enumerate(list(value.items()))
        return {key if isinstance(key, str | int) else index: item for index, (key, item) in pairs}
    if issubclass(kind, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if kind is MethodType:
        return {"__func__": value.__func__, "__self__": value.__self__}
    if kind is BuiltinMethodType or kind.__name__ == "cython_function_or_method":
        owner = getattr(value, "__self__", None)
        is_bound = owner is not None and not isinstance(owner, ModuleType)
        return {"__name__": value.__name__, "__self__": owner} if is_bound else None
    package = str(kind.__module__).partition(".")[0]
    is_record = package in ("ulam", "scipy", "types", "argparse") or is_followed(kind.__module__)
    if not is_record or hasattr(kind, "getrandbits") or hasattr(kind, "random_raw"):
        return None
    parts = {name: part for name, part in _attributes(value).items() if not name.startswith("__")}
    for name in getattr(kind, "__slots__", ()):
        if not name.startswith("__") and hasattr(value, name):
            parts[name] = getattr(value, name)
    # Without attributes, its state may be hidden in compiled code.
    return parts or None


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[frozenset[str], tuple[str, ...]]:
    """The names and strings in a function's code, and the modules that it imports."""
    names = {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}
    imports = []
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                imports.append("." * int(level.argval or 0) + step.argval)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            inner_names, inner_imports = _names_in(inner)
            names |= inner_names
            imports += inner_imports
    return frozenset(names), tuple(imports)


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)
