"""One self-contained page from headings, text, tables and figures. All text is escaped."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

from ulam._util.errors import ResultWarning
from ulam._util.files import PathLike, write_whole
from ulam._util.tables import Table
from ulam._util.version import __version__

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #d8dce3; }
p { max-width: 52rem; white-space: pre-line; overflow-wrap: anywhere; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; white-space: nowrap; }
th, td { padding: .25rem .55rem; white-space: nowrap; }
th { border-bottom: 2px solid #1c2330; }
tbody tr:nth-child(even) { background: #f3f5f8; }
tbody tr.marked { background: #fbe6e1; font-weight: 600; }
.alert { border-left: 4px solid #c8442c; background: #fdf3f0; padding: .4rem .8rem; }
img { max-width: 100%; height: auto; vertical-align: top; margin-bottom: .8rem; }
footer { margin-top: 2rem; color: #667085; font-size: 13px; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Alert:
    """A paragraph that stands out."""

    text: str


def warning_parts(warnings: Iterable[ResultWarning]) -> list[Alert]:
    return [Alert(f"Warning {warning}") for warning in warnings]


def message_parts(messages: Iterable[str]) -> list[Any]:
    """A study's messages. All but one kind are bad news."""
    return [each if each.startswith("The generators agree") else Alert(each) for each in messages]


def page(title: str, parts: Iterable[Any]) -> str:
    """The page as text.

    Args:
        parts: each a `Heading`, an `Alert`, a `Table`, a string (one paragraph) or a figure.
    """
    body = "\n".join(map(_element, parts))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
<footer>Made by Ulam {__version__}</footer>
</body>
</html>
"""


def write_page(path: PathLike, title: str, parts: Iterable[Any]) -> None:
    write_whole(path, page(title, parts))


def _element(part: Any) -> str:
    if isinstance(part, Heading):
        return f"<h2>{escape(part.text)}</h2>"
    if isinstance(part, Alert):
        return f'<p class="alert">{escape(part.text)}</p>'
    if isinstance(part, Table):
        return f'<div class="table">{part.to_html()}</div>'
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    picture = io.BytesIO()
    part.savefig(picture, format="png", dpi=144, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    described = "; ".join(filter(None, (ax.get_title() for ax in part.axes))) or "Figure"
    described = described.replace(r"\$", "$")
    width = round(part.get_figwidth() * 96)
    return f'<img src="{source}" width="{width}" alt="{escape(described)}">'
