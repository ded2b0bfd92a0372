"""Collecting the Python warnings that a replicate issues, in place of printing them."""

import sys
import threading
import warnings
from collections import defaultdict
from functools import cached_property
from typing import Any

# These actions show a warning only the first time, which would hide it from the count.
_ONCE = ("default", "module", "once")


class _Hook:
    """Stands in for `warnings.showwarning` while any thread is in a replicate."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.caught: defaultdict[int, list[list[str]]] = defaultdict(list)
        self.before: Any = warnings.showwarning
        self.filters_before: Any = None

    def __call__(self, message: Any, category: type, *where: Any) -> None:
        if stack := self.caught.get(threading.get_ident()):
            stack[-1].append(f"{category.__name__}: {message}")
        else:
            self.before(message, category, *where)


_hook = _Hook()


class WarningCatcher:
    """Applies the filters of the process that made it, so that workers ignore and raise alike."""

    def __init__(self) -> None:
        # By name, since a worker need not import every library that has a filter here.
        filters: Any = warnings.filters
        self._named = [
            ("always" if action in _ONCE else action, text, kind.__module__, kind.__name__, *where)
            for action, text, kind, *where in filters
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {"_named": self._named}

    def __enter__(self) -> list[str]:
        caught: list[str] = []
        with _hook.lock:
            if not _hook.users:
                # This is `catch_warnings`, which would cost a quick replicate a fifth of its time.
                if warnings.showwarning is not _hook:
                    _hook.before = warnings.showwarning
                filters: list[Any] = []
                _hook.filters_before, warnings.filters = warnings.filters, filters
                warnings.showwarning = _hook  # type: ignore[assignment]
                warnings.resetwarnings()  # Python then forgets which warnings it has shown.
                filters += self._filters
            _hook.users += 1
            _hook.caught[threading.get_ident()].append(caught)
        return caught

    def __exit__(self, *error: object) -> None:
        with _hook.lock:
            _hook.caught[threading.get_ident()].pop()
            _hook.users -= 1
            if not _hook.users:
                warnings.filters, warnings.showwarning = _hook.filters_before, _hook.before

    @cached_property
    def _filters(self) -> list[Any]:
        found = [
            (action, text, getattr(sys.modules.get(module), name, None), *where)
            for action, text, module, name, *where in self._named
        ]
        return [each for each in found if each[2] is not None] + [
            ("always", None, Warning, None, 0)
        ]
