"""The part of a function that pickling leaves behind: what it finds in importable modules.

A worker imports those modules for itself, so it misses whatever was set or reloaded since. The
caller lists their checksums, and sends copies of the values that a worker finds different.
"""

import contextlib
import sys
import threading
from collections.abc import Iterable, Iterator
from types import FunctionType, ModuleType
from typing import Any

from ulam._util.reachable import Address, Reachable, is_installed, is_plain, look_up
from ulam.execution.checksums import checksum

_MISSING = object()


def checksums_behind(
    by_name: Iterable[Any], by_value: Iterable[FunctionType]
) -> dict[Address, str]:
    """From the modules, classes and functions in a pickle, all that they reach in modules."""
    search = Reachable(split=False)
    for function in by_value:
        search.add_imports(function)
    for each in by_name:
        search.add_definition(each)
    return {
        address: checksum(value, search.add_definition)
        for address, value in search
        if _is_a_setting(address, value)
    }


def differing(checksums: dict[Address, str], copied: Iterable[Address]) -> list[Address]:
    """In a worker: the addresses at which it has something else than the caller."""
    skipped = {address for address in copied if not _is_code(_found(address))}
    return [
        address
        for address, expected in checksums.items()
        if address not in skipped and checksum(_found(address)) != expected
    ]


def clear_caches(checksums: dict[Address, str]) -> None:
    """In a worker: forget what `lru_cache` has kept from runs with other settings."""
    for address in checksums:
        if address[-1] == "__wrapped__":
            with contextlib.suppress(AttributeError):
                _found(address[:-1]).cache_clear()


def name_of(address: Address) -> str:
    steps = address[: address.index("__closure__")] if "__closure__" in address else address
    return ".".join(step for step in steps if not step.startswith("__"))


class Copies:
    """The caller's values, which stand in a worker's modules only while its tasks run."""

    _turn = threading.Condition()
    _current: "Copies | None" = None

    def __init__(self, values: dict[Address, Any]) -> None:
        self.values, self._tasks = values, 0

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        if not self.values:
            yield
            return
        # A Dask worker may have threads, with tasks of several runs.
        with self._turn:
            self._turn.wait_for(lambda: Copies._current in (None, self))
            if not self._tasks:
                self._swap()
            Copies._current, self._tasks = self, self._tasks + 1
        try:
            yield
        finally:
            with self._turn:
                self._tasks -= 1
                if not self._tasks:
                    self._swap()
                    Copies._current = None
                    self._turn.notify_all()

    def _swap(self) -> None:
        swapped = {}
        for address, value in self.values.items():
            former = _found(address)
            with contextlib.suppress(Exception):  # What cannot be set goes on differing.
                owner = look_up(address[:-1])
                if value is _MISSING:
                    delattr(owner, address[-1])
                else:
                    setattr(owner, address[-1], value)
                swapped[address] = former
        self.values = dict(reversed(swapped.items()))


def _found(address: Address) -> Any:
    try:
        return look_up(address)
    except Exception:
        return _MISSING


def _is_code(value: Any) -> bool:
    return isinstance(value, FunctionType | type | ModuleType)


def _is_a_setting(address: Address, value: Any) -> bool:
    module = sys.modules.get(address[0])
    if module is None or address[0] == "__main__" or _found(address) is not value:
        return False
    if not is_installed(module):
        return True
    # The private state of an installed library belongs to its process.
    is_public = not any(step.startswith("_") for step in name_of(address).split(".")[1:])
    if isinstance(value, FunctionType):  # Not one that another library has patched in.
        return address == (value.__module__, *value.__qualname__.split("."))
    return is_public and is_plain(value)
