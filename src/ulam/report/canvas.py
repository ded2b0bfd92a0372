"""What the plots share: axes to draw on, labels that stay text, and writing a picture."""

import io
from typing import Any

from ulam._util import files
from ulam._util.errors import UlamValueError, import_extra
from ulam._util.tables import show

INK, ACCENT, GREY = "#1f4e8c", "#c8442c", "#7b8494"
# Matplotlib draws no range narrower than about this share of the numbers in it.
RESOLVED = 1e-12


def axes(ax: Any) -> Any:
    """`ax`, or those of a new pyplot figure."""
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    from ulam.report.ticks import use_whole_numbers

    use_whole_numbers(ax)
    return ax


def detached_figure(width: float, height: float) -> Any:
    """A figure that pyplot does not know, so no window or screen is needed."""
    return import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def detached_axes(count: int = 1, width: float = 6.0, height: float = 4.4) -> list[Any]:
    """Axes side by side in a detached figure."""
    figure = detached_figure(count * width, height)
    return [figure.add_subplot(1, count, at + 1) for at in range(count)]


def literal(name: object, most: int = 48) -> str:
    """A user's text as a label that fits, and that matplotlib neither hides nor reads as TeX."""
    text = " ".join(show(str(name)).split())
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def true_and_false(ax: Any, rate: float, total: float) -> None:
    """Two bars that add up to `total`, each labelled with its share."""
    shares = [1 - rate, rate]
    bars = ax.bar([0, 1], [total * share for share in shares], 0.6, color=INK, alpha=0.75)
    ax.bar_label(bars, [f"{100 * share:.4g}%" for share in shares], padding=3)
    ax.set_xticks([0, 1], ["false (0)", "true (1)"])
    ax.set(xlim=(-0.7, 1.7), ylim=(0, 1.1 * total), title="How often it is true")


def picture_format(path: files.PathLike) -> str:
    """The format that a file name asks for."""
    known = import_extra("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    suffix = files.as_path(path).suffix[1:].lower() or "png"
    if suffix not in known:
        raise UlamValueError(f"cannot draw into {path}; end the name with .png, .svg or .pdf")
    return suffix


def write_picture(figure: Any, path: files.PathLike) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format(path), dpi=144)
    files.write_whole(path, picture.getvalue())
