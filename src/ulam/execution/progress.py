"""A progress bar for terminals and notebooks, or plain lines where it is asked for elsewhere."""

import html
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError
from ulam.execution.nesting import this_thread

# A run that ends sooner than this shows nothing unless it was asked to.
QUIET_SECONDS = 1.5


@dataclass(frozen=True)
class Reading:
    """How far a stage has come; `rate` is in replicates or segments a second.

    Before the first stage there is no `count`, and `done` is in evaluations.
    """

    done: float
    count: int | None
    rate: float
    points: int | None
    estimate: str

    def __str__(self) -> str:
        if self.count is None:
            return f"adapting  {self.done:,} points  {_with_prefix(self.rate)} points/s"
        parts = [f"{self.done:,.{2 if self.done % 1 else 0}f}/{self.count:,}"]
        if self.rate > 0:
            per_replicate = self.points / self.count if self.points else 1
            unit = " points/s" if self.points else "/s"
            parts.append(_with_prefix(self.rate * per_replicate) + unit)
            parts.append(f"{_clock((self.count - self.done) / self.rate)} left")
        estimate = " ".join(self.estimate.split())
        return "  ".join([*parts, estimate if len(estimate) < 72 else f"{estimate[:70]}…"]).strip()


class Display:
    """Plain lines on standard error."""

    period = 5.0

    def __init__(self, asked_for: bool) -> None:
        self.asked_for = asked_for
        self._next = time.monotonic() + (0.2 if asked_for else QUIET_SECONDS)

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def show(self, reading: Reading) -> None:
        self._next = time.monotonic() + self.period
        self._draw(reading)

    def close(self) -> None:
        """Remove a bar that nobody asked for; the result takes its place."""

    def _draw(self, reading: Reading) -> None:
        print(f"ulam: {reading}", file=sys.stderr, flush=True)


class _Terminal(Display):
    period = 0.15
    _live: Any = None

    def _draw(self, reading: Reading) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._live is None:
            self._live = Live(
                console=Console(stderr=True, force_jupyter=False),
                auto_refresh=False,
                transient=not self.asked_for,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            self._live.console.show_cursor()  # A killed run would leave it hidden.
        line = Table.grid(padding=(0, 1))
        bar = ProgressBar(reading.count, reading.done, width=16)
        line.add_row(bar, Text(str(reading), no_wrap=True, overflow="ellipsis"))
        self._live.update(line, refresh=True)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()


class _Notebook(Display):
    """Uses an updatable output, which needs no widgets."""

    period = 0.4
    _handle: Any = None

    def _draw(self, reading: Reading) -> None:
        from IPython.display import display

        extent = "" if reading.count is None else f' value="{reading.done}" max="{reading.count}"'
        bar = f"<progress{extent}></progress>"
        output = {"text/plain": str(reading), "text/html": f"{bar} {html.escape(str(reading))}"}
        if self._handle is None:
            self._handle = display(output, raw=True, display_id=True)
        else:
            self._handle.update(output, raw=True)

    def close(self) -> None:
        if self._handle is not None and not self.asked_for:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def display_for(progress: object) -> Display | None:
    """The display that the `progress` option calls for here."""
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise UlamTypeError(f"progress must be True, False or None, not {progress!r}")
    if not progress and (progress is not None or this_thread.is_in_run):
        return None
    asked_for = bool(progress)
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    if get_shell is not None and hasattr(get_shell(), "kernel"):
        return _Notebook(asked_for)
    try:
        on_terminal = sys.stderr.isatty()
    except (AttributeError, ValueError):  # It is missing or closed.
        return None
    if on_terminal:
        return _Terminal(asked_for)
    return Display(asked_for) if asked_for else None


def _with_prefix(number: float) -> str:
    for prefix in ("", "k", "M", "G"):
        if number < 999.5:
            return f"{number:.3g}{prefix}"
        number /= 1000
    return f"{number:.3g}T"


def _clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"
