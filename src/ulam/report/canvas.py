"""What the plots share: axes to draw on, labels that stay text, and writing a picture."""

import io
from typing import Any

from ulam._util import files
from ulam._util.errors import UlamValueError, import_extra
from ulam._util.tables import show

INK, ACCENT, GREY = "#1f4e8c", "#c8442c", "#7b8494"


def axes(ax: Any) -> Any:
    """`ax`, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def detached_axes(count: int = 1, width: float = 6.0, height: float = 4.4) -> list[Any]:
    """Axes side by side in a figure that pyplot does not know, so no window or screen is needed."""
    figure = import_extra("matplotlib.figure", "plot").Figure((count * width, height))
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(1, count, at + 1) for at in range(count)]


def literal(name: object, most: int = 48) -> str:
    """A user's text as a label that fits, and that matplotlib neither hides nor reads as TeX."""
    text = " ".join(show(str(name)).split())
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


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
