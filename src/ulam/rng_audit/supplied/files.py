"""Files and pipes of numbers: text in any usual encoding, raw words, or a NumPy array."""

import codecs
import contextlib
import io
import os
import re
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ulam._util.caller import by_caller
from ulam._util.errors import UlamValueError
from ulam.rng_audit.supplied.numbers import BLOCK, Numbers, from_array
from ulam.rng_audit.supplied.text import read_text

STANDARD_INPUT = "-"
_HEAD = 4096  # Bytes.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMPY = b"\x93NUMPY"
_OTHER_FILES = {
    b"PK\x03\x04": "a workbook or a zip archive; save the numbers as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the numbers as CSV",
    b"PAR1": "a Parquet file; save the numbers as CSV",
    b"\x1f\x8b\x08": "compressed; unpack it first, or through a pipe",
    b"\xfd7zXZ": "compressed; unpack it first, or through a pipe",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


@contextlib.contextmanager
def opened(path: str, form: str | None = None, column: str | None = None) -> Iterator[Numbers]:
    """The numbers of a file, or of standard input for "-".

    Args:
        form: "text", "uint32", "uint64" or "float64". Without it, raw words are refused.
        column: the name or number of the one column to read from text.
    """
    with contextlib.ExitStack() as stack:
        name = "standard input" if path == STANDARD_INPUT else path
        file = _standard_input() if path == STANDARD_INPUT else stack.enter_context(_open(path))
        head = file.read(_HEAD)
        whole = io.BufferedReader(_Rejoined(head, file))
        encoding = _encoding_of(head)
        for mark, kind in _OTHER_FILES.items():
            if head.startswith(mark) and encoding is None:
                raise UlamValueError(f"{name} is {kind}")
        if form in (None, "text") and encoding is not None:
            remedy = by_caller(python="pass one as an array", command="choose one with --column")
            text = io.TextIOWrapper(whole, encoding, errors="replace")
            yield read_text(text, name, column, remedy)
        elif column is not None:
            raise UlamValueError(f"{name} is not read as text, so it has no column {column!r}")
        elif head.startswith(_NUMPY):
            yield from_array(_load_array(path, name), name)
        else:
            yield Numbers(name, _words(whole, _word_type(form, head, encoding, name)))


def is_file(text: str) -> bool:
    """Whether a word that names no generator is meant as a file, though it may be missing."""
    is_path = re.search(r"[/\\]|\.\w+$", text.partition("(")[0]) and ":" not in text[2:]
    return text == STANDARD_INPUT or os.path.exists(text) or bool(is_path)


def require_readable(path: str) -> None:
    if path != STANDARD_INPUT and (os.path.isdir(path) or not os.path.exists(path)):
        fault = f"{path} is a folder" if os.path.isdir(path) else f"there is no file {path}"
        raise UlamValueError(f"{fault}; give the path of a file of numbers from {os.getcwd()}")


def _open(path: str) -> BinaryIO:
    require_readable(path)
    try:
        return open(path, "rb")
    except OSError as error:
        raise UlamValueError(f"{path} cannot be read: {error.strerror}") from None


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise UlamValueError("nothing is piped in; write PROGRAM | ulam audit -, or name a file")
    return sys.stdin.buffer


class _Rejoined(io.RawIOBase):
    """A pipe cannot be rewound, so what was read from it is put back in front."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _encoding_of(head: bytes) -> str | None:
    """`None` if it is not text. Code pages differ only in letters, so any one of them serves."""
    marked = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)][:1]
    for encoding in [*marked, "utf-8", "cp1252", "utf-16-le", "utf-16-be"]:
        errors = "strict" if encoding == "utf-8" else "replace"
        with contextlib.suppress(UnicodeError):
            text = codecs.getincrementaldecoder(encoding)(errors).decode(head)
            is_mostly_ascii = 2 * len(text.encode("ascii", "ignore")) >= len(text)
            is_certain = encoding in (*marked, "utf-8")
            # One random byte in ten is a control character.
            is_clean = 100 * len(_CONTROL_CHARACTER.findall(text)) <= len(text)
            if is_clean and (is_certain or is_mostly_ascii):
                return encoding
    return None


def _word_type(form: str | None, head: bytes, encoding: str | None, name: str) -> np.dtype[Any]:
    """The type that `form` names. Read as another than it is, any generator would fail."""
    if form is None or form == "text":
        remedy = by_caller(
            python="read them with numpy.fromfile",
            command="give their type with --format uint32, uint64 or float64",
        )
        raise UlamValueError(f"{name} is not text. If it holds raw words, {remedy}")
    doubles = np.frombuffer(head[: len(head) // 8 * 8], "<f8")
    with np.errstate(invalid="ignore"):
        are_doubles = len(doubles) > 16 and ((doubles > 1e-30) & (doubles < 1e30)).mean() > 0.9
    if encoding is not None and re.search(rb"\d", head):
        raise UlamValueError(f"{name} is text, and not {form}; use --format text")
    if are_doubles and form != "float64":
        raise UlamValueError(
            f"{name} holds floating-point numbers, and not {form}; use --format float64"
        )
    return np.dtype(form).newbyteorder("<")


def _words(file: BinaryIO, dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    while data := file.read(BLOCK * dtype.itemsize):
        yield np.frombuffer(data, dtype, len(data) // dtype.itemsize)


def _load_array(path: str, name: str) -> Any:
    if not os.path.isfile(path):
        raise UlamValueError(f"{name} is a .npy file, which cannot be piped; give its name")
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise UlamValueError(f"{name} is no complete array of plain numbers: {error}") from None
