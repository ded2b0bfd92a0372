"""One table, shown on a terminal, in a page or in a spreadsheet. Its text always stays text."""

import csv
import html
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Number
from typing import Any

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_MARKED = ' class="marked"'
_STARTS_A_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


@dataclass(frozen=True)
class Table:
    """Rows under named columns. A cell is text, a number, or `None` for a blank.

    Attributes:
        marked: the positions of the rows that a page highlights.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    marked: Sequence[int] = ()

    def __str__(self) -> str:
        """Aligned plain text, as wide as it needs to be: no number is cut or wrapped."""
        from rich import box
        from rich.console import Console
        from rich.table import Table as RichTable
        from rich.text import Text

        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
        for name, numeric in zip(self.columns, self._numeric(), strict=True):
            table.add_column(Text(f"{show(name)} "), justify="right" if numeric else "left")
        for row in self.rows:
            table.add_row(*(Text(f"{show(cell)} ") for cell in row))
        out = io.StringIO()
        # Rich narrows what it takes for a dumb terminal to 80 columns, whatever `width` says.
        Console(
            file=out, width=1 << 30, color_system=None, force_terminal=False, force_jupyter=False
        ).print(table)
        lines = [show(self.title)] if self.title else []
        return "\n".join(lines + [line.rstrip() for line in out.getvalue().splitlines()])

    def to_html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def line(tag: str, cells: Sequence[Any], is_marked: bool = False) -> str:
            parts = (
                f'<{tag} style="text-align:{side}">{html.escape(show(cell))}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr{_MARKED * is_marked}>{''.join(parts)}</tr>\n"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        head = line("th", self.columns) if any(self.columns) else ""
        body = "".join(line("td", row, at in self.marked) for at, row in enumerate(self.rows))
        return f"<table>{caption}\n<thead>{head}</thead>\n<tbody>\n{body}</tbody></table>"

    _repr_html_ = to_html

    def to_csv(self) -> str:
        """Numbers keep every digit. Text that a spreadsheet would run gets a leading `'`."""
        out = io.StringIO()
        csv.writer(out).writerows(map(_csv_cell, row) for row in [self.columns, *self.rows])
        return out.getvalue()

    def _numeric(self) -> list[bool]:
        return [
            all(row[at] is None or isinstance(row[at], Number) for row in self.rows)
            for at in range(len(self.columns))
        ]


def show(cell: Any) -> str:
    """A cell for people to read: floats get four digits, and control characters are spelled out."""
    if cell is None:
        return ""
    if isinstance(cell, Integral) and not isinstance(cell, bool):
        return f"{cell:,}"
    if isinstance(cell, float):
        return f"{cell:.4g}"
    return _CONTROL_CHARACTERS.sub(lambda found: repr(found[0])[1:-1], str(cell))


def _csv_cell(cell: Any) -> str:
    if cell is None:
        return ""
    text = str(cell)
    return f"'{text}" if _STARTS_A_FORMULA.match(text) and not isinstance(cell, Number) else text
