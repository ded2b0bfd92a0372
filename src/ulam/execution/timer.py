"""Calls made ten times a second from one background thread, however long a replicate takes."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

_PERIOD = 0.1
_SWITCH_INTERVAL = 1e-4


class Timer:
    """Calls `callback` until `stop`. It starts in microseconds, so small runs can afford it."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._busy = threading.Lock()
        _thread.add(self)

    def stop(self) -> None:
        """Once this returns, no call is under way and none will follow."""
        _thread.timers.discard(self)
        with self._busy:
            pass

    def _call(self) -> None:
        with self._busy:
            if self not in _thread.timers:
                return
            try:
                self._callback()
            except Exception:  # The thread serves other runs too.
                _thread.timers.discard(self)
                traceback.print_exc()


class _Thread:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.timers: set[Timer] = set()
        self._lock = threading.Lock()
        self._running = False

    def add(self, timer: Timer) -> None:
        with self._lock:
            self.timers.add(timer)
            if not self._running:
                try:
                    threading.Thread(target=self._run, name="ulam-timer", daemon=True).start()
                except RuntimeError:  # No threads here, as in a browser: runs go without.
                    return
                self._running = True

    def _run(self) -> None:
        while True:
            time.sleep(_PERIOD)
            with self._lock:
                self._running = bool(self.timers)
                if not self._running:
                    return
            # Beside a function in pure Python, every system call here would wait 5 ms for the GIL.
            usual = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH_INTERVAL)
            for timer in self.timers.copy():
                timer._call()
            sys.setswitchinterval(usual + 1e-9)  # It is rounded down to a microsecond.


_thread = _Thread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_thread.reset)
