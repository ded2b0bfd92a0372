"""Ticks that each show their whole number. This module needs matplotlib.

Matplotlib's own put an offset and a factor such as `1e−7+3.141592` in a corner of the axes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import AutoLocator, Formatter, ScalarFormatter

# Numbers between these powers of ten are written without an exponent.
_LEAST_PLAIN, _MOST_PLAIN = -4, 9
# The width of a digit, in units of the three font sizes that matplotlib allows for a tick label.
_DIGIT_WIDTH = 0.22


def use_whole_numbers(ax: Any) -> None:
    """On each axis that still has matplotlib's default ticks."""
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_WholeNumbers())
    if type(ax.xaxis.get_major_locator()) is AutoLocator:
        ax.xaxis.set_major_locator(_RoomForLabels())


def _labels(ticks: Sequence[float]) -> list[str]:
    """With the fewest digits that keep each within a hundredth of a step."""
    largest = max(map(abs, ticks), default=0) or 1.0
    step = float(np.diff(np.unique(ticks)).min(initial=largest))
    power = math.floor(math.log10(largest))
    is_plain = _LEAST_PLAIN <= power < _MOST_PLAIN
    for digits in range(21 if is_plain else 17):
        texts = [f"{tick:z.{digits}{'f' if is_plain else 'e'}}" for tick in ticks]
        if np.allclose(np.array(texts, dtype=float), ticks, rtol=0, atol=step / 100):
            break
    if not is_plain:
        texts = [
            "0" if abs(tick) < step / 100 else f"{text.partition('e')[0]}e{int(text.split('e')[1])}"
            for tick, text in zip(ticks, texts, strict=True)
        ]
    elif power > 3:
        texts = [f"{tick:z,.{digits}f}" for tick in ticks]
    return [Formatter.fix_minus(text) for text in texts]


class _WholeNumbers(ScalarFormatter):
    """A subclass, so that `ax.ticklabel_format` does not raise."""

    def format_ticks(self, values: list[float]) -> list[str]:
        return _labels(values)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.15g}"

    def get_offset(self) -> str:
        return ""


class _RoomForLabels(AutoLocator):
    """Sets ticks further apart until their labels fit side by side."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        room = self.axis.get_tick_space()  # type: ignore[union-attr]
        for bins in range(int(np.clip(room, 1, 9)), 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            width = _DIGIT_WIDTH * (max(map(len, _labels(list(ticks)))) + 2)
            if width * abs(vmax - vmin) <= room * (ticks[1] - ticks[0]):
                break
        return ticks
