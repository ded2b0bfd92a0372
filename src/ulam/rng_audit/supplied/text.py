"""Numbers from text as people save it. The first lines decide how all the rest are read."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ulam._util.errors import UlamValueError
from ulam.rng_audit.supplied import columns
from ulam.rng_audit.supplied.dialect import Dialect, is_blank, plain
from ulam.rng_audit.supplied.numbers import Numbers, as_array

_CHUNK = 1 << 20  # Characters.
_MISSING = re.compile(r"(?i)[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#.*")
_WITH_WORD = re.compile(r"\D*\d[.,]\d{3,}\D*")
_DIGIT_STRING = re.compile(r"[01]{4,}|\d{21,}")  # 64 bits have 20 digits.
_SUMMARY = re.compile(r"(?im)^\W*(?:(?:grand |sub)?total|sum|mean|average)\b")


def read_text(file: TextIO, name: str, column: str | None, remedy: str) -> Numbers:
    """`column` is a column's name or number, and `remedy` says how the caller gives one."""
    chunks = _chunks(file, name)
    head = next(chunks, "")
    lines = head.split("\n")
    places = list(
        itertools.islice((i for i, x in enumerate(lines) if not is_blank(x)), columns.PREVIEW)
    )
    if not places:
        raise UlamValueError(f"{name} has no numbers")
    # Titles and headers come first, so the later lines show what a row of numbers looks like.
    later = len(places) // 2
    dialect = Dialect.of([lines[at] for at in places[later:]])
    rows = [dialect.cells(lines[at]) for at in places]
    if all(_DIGIT_STRING.fullmatch(cell) for row in rows[later:] for cell in row):
        raise UlamValueError(
            f"line {places[later] + 1} of {name} has {rows[later][0]!r:.40}, which looks like many "
            "digits and not like one number; put a space or a line break after each number"
        )
    numeric = _numeric_columns(rows[later:], dialect)
    start = next((i for i, row in enumerate(rows) if _is_data(row, numeric, dialect)), None)
    if start is None:
        raise UlamValueError(
            f"{name} has no column of numbers: line {places[later] + 1} is "
            f"{lines[places[later]].strip()!r:.60}. Write decimal numbers, with spaces, commas, "
            "semicolons or line breaks between them"
        )
    while start and _is_damaged(rows[start - 1], rows[: start - 1], numeric, dialect):
        start -= 1  # It is no header, so the reader must object to it.
    preview = np.full((len(rows) - start, len(numeric)), np.nan)
    for values, row in zip(preview, rows[start:], strict=True):
        for j, cell in enumerate(row[: len(numeric)]):
            if numeric[j] and (value := dialect.number(cell)) is not None:
                values[j] = value
    if _is_numeric_header(preview, "\n".join(lines[places[start] + 1 :])):
        start, preview = start + 1, preview[1:]
    header = rows[start - 1] if start else []
    # R writes no name above its row names.
    labels = [""] * (len(header) == len(numeric) - 1) + header
    labels = labels if len(labels) == len(numeric) else []
    if column is None:
        choice = columns.choose(preview, labels, name, remedy)
    else:
        choice = columns.Choice([_place_of(column, labels, len(numeric), name)], [])
    has_text = any(cell and not numeric[j] for row in rows[later:] for j, cell in enumerate(row))
    table = _Table(name, dialect, choice, column is None and not (has_text or choice.counters))
    body = itertools.chain(["\n".join(lines[places[start] :])], chunks)
    return Numbers(name, table.blocks(body, places[start] + 1), choice.notes)


@dataclass(frozen=True)
class _Table:
    """With `takes_all`, every cell is a number to test, and rows may differ in length."""

    name: str
    dialect: Dialect
    choice: columns.Choice
    takes_all: bool

    def blocks(self, chunks: Iterator[str], line: int) -> Iterator[NDArray[Any]]:
        for chunk in chunks:
            block = self._regular(chunk)
            yield self._cell_by_cell(chunk, line) if block is None else block
            line += chunk.count("\n")

    def _regular(self, chunk: str) -> NDArray[Any] | None:
        """NumPy's reading, which is five times as fast, if that can be relied on."""
        dialect, kept = self.dialect, self.choice.kept
        if dialect.thousands or (dialect.decimal_comma and dialect.delimiter == ","):
            return None
        if not chunk.strip() or (not self.takes_all and _SUMMARY.search(chunk)):
            return None
        with contextlib.suppress(ValueError):
            table = np.loadtxt(
                (chunk.replace(",", ".") if dialect.decimal_comma else chunk).split("\n"),
                delimiter=dialect.delimiter,
                comments=None,
                quotechar='"',
                usecols=None if self.takes_all else [*kept, *self.choice.counters],
                ndmin=2,
            )
            if (np.abs(table) < 2**53).all():  # Else an integer was rounded, or a value is missing.
                return (table if self.takes_all else table[:, : len(kept)]).ravel()
        return None

    def _cell_by_cell(self, chunk: str, first_line: int) -> NDArray[Any]:
        values = []
        for line, text in enumerate(chunk.split("\n"), first_line):
            if is_blank(text):
                continue
            cells = self.dialect.cells(text)
            if not self.takes_all:
                counters = [cells[j] if j < len(cells) else "" for j in self.choice.counters]
                if _SUMMARY.match(text) or None in map(self.dialect.number, counters):
                    raise self._error(line, text, "is not a row like the others")
                cells = [cells[j] for j in self.choice.kept if j < len(cells)]
            for cell in filter(None, cells):
                if (value := self.dialect.number(cell)) is None:
                    raise self._error(line, cell, "is not a number like the others")
                values.append(value)
        return as_array(values, self.name)

    def _error(self, line: int, text: str, fault: str) -> UlamValueError:
        return UlamValueError(
            f"line {line:,} of {self.name} has {text.strip()!r:.60}, which {fault}; correct it, "
            "remove it, or put # at the start of the line"
        )


def _chunks(file: TextIO, name: str) -> Iterator[str]:
    """Pieces that end with a line, or in a very long line with a number."""
    rest = ""
    while more := file.read(_CHUNK):
        text = rest + plain(more)
        end = len(text)
        if len(more) == _CHUNK:
            ends = (text.rfind(mark, len(text) // 2) + 1 for mark in "\n;\t| ,")
            if not (end := next(filter(None, ends), 0)):
                raise UlamValueError(
                    f"{name} has {text[:20]!r} and half a million characters with nothing between "
                    "them; put a space or a line break after each number"
                )
        rest = text[end:]
        yield text[:end]
    if rest:
        yield rest


def _numeric_columns(rows: list[list[str]], dialect: Dialect) -> list[bool]:
    return [
        2 * sum(dialect.number(cell) is not None for cell in column) > sum(map(bool, column))
        for column in itertools.zip_longest(*rows, fillvalue="")
    ]


def _is_data(row: list[str], numeric: list[bool], dialect: Dialect) -> bool:
    cells = [cell for j, cell in enumerate(row) if (numeric[j] if j < len(numeric) else cell)]
    # A header may be blank above the row numbers, but a row of numbers starts with one.
    return bool(cells and cells[0]) and None not in map(dialect.number, filter(None, cells))


def _is_damaged(
    row: list[str], above: list[list[str]], numeric: list[bool], dialect: Dialect
) -> bool:
    """Whether a row above the first good one is itself a row of numbers, with a fault."""
    cells = [cell for cell, is_numeric in zip(row, numeric, strict=False) if is_numeric]
    values = [value for value in map(dialect.number, cells) if value is not None]
    if values and not row[0] and values == list(range(len(values))):
        return False  # The labels that pandas writes.
    if len(values) > max(len(row) / 2, 2):
        return True
    if len(row) != len(numeric):
        return False
    if any(_MISSING.fullmatch(cell) for cell in cells):
        return True
    is_below_header = bool(above) and len(above[-1]) == len(row) and all(above[-1][1:])
    return is_below_header and bool(values or any(map(_WITH_WORD.fullmatch, cells)))


def _is_numeric_header(preview: NDArray[Any], rest: str) -> bool:
    """Whether the first row is a count or a year, or the labels 0, 1, 2 that pandas writes."""
    first, others = preview[0][~np.isnan(preview[0])], preview[1:][~np.isnan(preview[1:])]
    if len(first) > 2 and np.array_equal(first, np.arange(len(first))):
        return len(preview) > 1
    if not len(first) or len(others) < 50:  # One of so few may well be twice all the others.
        return False
    if np.array_equal(first, np.arange(len(first))):
        return re.search(r"(?<![\d.])0(?![\d.]|,\d{2})", rest) is None
    return len(first) == 1 and first[0] % 1 == 0 and first[0] > 2 * np.abs(others).max()


def _place_of(column: str, labels: list[str], width: int, name: str) -> int:
    folded = [label.casefold() for label in labels]
    if column.casefold() in folded and not column.isdecimal():
        return folded.index(column.casefold())
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    named = f", or one of {', '.join(map(repr, filter(None, labels[:20])))}" * any(labels)
    raise UlamValueError(f"{name} has no column {column!r}; give a number from 1 to {width}{named}")
