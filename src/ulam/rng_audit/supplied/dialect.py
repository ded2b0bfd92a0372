"""How a text separates its cells and spells its numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

# Lists as Python, JSON, R and C print them, and characters that an editor does not show.
_PLAIN = str.maketrans(
    dict.fromkeys("[]{}()\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {"−": "-"}
)
_LIST_NAME = re.compile(r'\A *(\{ *"\w+" *:|array|\w+ *=) *(?=[\[({])')
_QUOTED = re.compile(r'"[^"]*"')
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[-+]\d)")
_FRACTION_WITH_COMMA = re.compile(r"0?,\d+|1,0+|\d,\d+[eE][-+]?\d+")
_THOUSANDS = {
    mark: re.compile(rf"[-+]?(0|[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})*)") for mark in ",. '’"
}
_ONE_COLUMN = ";"  # Any delimiter serves that is not there.


@dataclass(frozen=True)
class Dialect:
    """A `delimiter` of `None` is any white space. `thousands` groups the digits of integers."""

    delimiter: str | None
    decimal_comma: bool = False
    thousands: str = ""

    @classmethod
    def of(cls, lines: Sequence[str]) -> Self:
        """From lines that hold mostly numbers."""
        bare = [_QUOTED.sub("", line) for line in lines]
        delimiter = next((mark for mark in ";\t|" if _most([mark in b for b in bare])), None)
        if delimiter is None:
            whole = [line.strip(' \t"') for line in lines]
            with_comma = [word for line in bare for word in line.split() if "," in word]
            if _thousands_in(whole) or _most([len(re.split(r"[\s,]", w)) == 1 for w in whole], 1):
                delimiter = _ONE_COLUMN
            elif with_comma and not _have_decimal_commas(with_comma):
                delimiter = ","
        cells = [cell for line in lines for cell in cls(delimiter).cells(line) if cell]
        if thousands := _thousands_in(cells):
            return cls(delimiter, thousands=thousands)
        return cls(delimiter, any(re.fullmatch(r"[-+]?\d*,\d+([eE].\d+)?", c) for c in cells))

    def cells(self, line: str) -> list[str]:
        if self.delimiter is None and '"' not in line:
            return line.split()
        if self.delimiter is None:
            found = re.findall(r'"[^"]*"|\S+', line)
        elif '"' in line:
            found = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            found = line.split(self.delimiter)
        # A spreadsheet marks a number that is to stay text with ' or ="".
        return [cell.strip(" \t\"'=") for cell in found]

    def number(self, cell: str) -> int | float | None:
        """`None` for anything but a finite number."""
        if self.thousands and _THOUSANDS[self.thousands].fullmatch(cell):
            cell = cell.replace(self.thousands, "")
        elif self.decimal_comma:
            cell = cell.replace(",", ".")
        try:
            if cell.lstrip("-+").isdecimal() and len(cell) < 100:
                return int(cell)
            value = float(cell)
        except ValueError:
            return self._unusual(cell)
        return value if math.isfinite(value) else None

    def _unusual(self, cell: str) -> int | float | None:
        if re.fullmatch(r"0[xX][\da-fA-F]{1,99}", cell):
            return int(cell, 16)
        respelled = _FORTRAN_EXPONENT.sub("e", unicodedata.normalize("NFKC", cell))
        return None if respelled == cell else self.number(respelled)


def plain(text: str) -> str:
    return _LIST_NAME.sub("", text, 1).translate(_PLAIN)


def is_blank(line: str) -> bool:
    """Whether it is empty or a comment. A spreadsheet's #N/A and #DIV/0! are neither."""
    return re.match(r"[\s,;|\"]*$|\s*(#(?!N/A|[A-Z/0]+[!?])|//|```)", line) is not None


def _thousands_in(cells: Sequence[str]) -> str:
    """The mark in cells such as 12,045. A group that starts with 0 is no number of its own."""
    cells = [cell for cell in cells if not re.search(r"[^\W\d]", cell)]
    for mark, pattern in _THOUSANDS.items():
        fits = [cell for cell in cells if pattern.fullmatch(cell)]
        if len(fits) == len(cells) and any(f"{mark}0" in cell for cell in fits):
            return mark
    return ""


def _have_decimal_commas(words: Sequence[str]) -> bool:
    """Whether they are like 0,25, or like 26,05 where nothing else is padded with zeros."""
    if all(re.fullmatch(r"-?(0|[1-9]\d*),\d+", word) for word in words) and any(
        re.search(r",0\d", word) for word in words
    ):
        return True
    return _most([bool(_FRACTION_WITH_COMMA.fullmatch(word)) for word in words], 0.9)


def _most(flags: Sequence[bool], share: float = 0.5) -> bool:
    return sum(flags) >= share * len(flags)
