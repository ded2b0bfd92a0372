"""Ulam's JSON files: writing them whole or not at all, and reading them with care."""

import contextlib
import errno
import json
import os
import shutil
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ulam._util.errors import UlamError, UlamTypeError, UlamValueError
from ulam._util.version import __version__

PathLike: TypeAlias = str | os.PathLike[str]
FORMAT_VERSION = 1
# White space, and the bytes of byte-order marks and of wide encodings.
_BEFORE_JSON, _FIRST_BYTES = b" \t\r\n\0\xef\xbb\xbf\xfe\xff", 4096


class FileError(UlamError, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


def header(kind: str) -> dict[str, Any]:
    """The fields with which every stored file starts."""
    return {"format": f"ulam.{kind}", "format_version": FORMAT_VERSION, "ulam": __version__}


def as_path(path: object, role: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise UlamTypeError(f'{role} must be a file name, such as "run.json", not {path!r}')
    if not os.fspath(path):
        raise UlamValueError(f'{role} is empty; give a file name, such as "run.json"')
    return Path(path).expanduser()


def save(data: Mapping[str, Any], path: PathLike) -> None:
    """Write what a `to_dict` gave, one top-level field a line."""
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in data.items())
    write_whole(path, "{\n" + ",\n".join(lines) + "\n}\n")


def write_whole(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves either the old or the new."""
    raw = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with _writing(path) as (target, draft), open(draft or target, "wb") as file:
        file.write(raw)
        if draft is not None:
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)


def check_writable(path: PathLike) -> None:
    """Fail now, and change nothing, if `write_whole` would fail after the work is done."""
    with _writing(path) as (_, draft):
        if draft is not None:
            draft.touch()


def _writer() -> str:
    """Keeps the drafts of processes and threads apart."""
    return f"{os.getpid()}-{threading.get_native_id()}"


@contextlib.contextmanager
def _writing(path: PathLike) -> Iterator[tuple[Path, Path | None]]:
    """The file and the draft that will replace it. A device or a pipe has no draft."""
    target, draft = as_path(path), None
    try:
        if target.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if target.is_file() or not target.exists():
            target = target.resolve()
            draft = target.with_name(f".{target.name[:200]}.{_writer()}.part")
        yield target, draft
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(
            f"cannot write {path}: {error.strerror or error}. "
            "Name a file in a folder that exists and that you may write to"
        ) from None
    finally:
        if draft is not None:
            with contextlib.suppress(OSError):
                draft.unlink()


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a stored file whose format this version understands."""
    return checked(path, read_json(path))


def read_json(path: PathLike) -> Any:
    try:
        with as_path(path).open("rb") as file:
            raw = file.read(_FIRST_BYTES)
            # Some other file may be too large to read whole.
            if raw.lstrip(_BEFORE_JSON)[:1] not in b"{[":
                raise damaged(path, "it is not JSON")
            raw += file.read()
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot read {path}: {error.strerror or error}. Check the name") from None
    try:
        return json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON: {error}" if raw else "it is empty") from None


def checked(path: PathLike, data: Any) -> dict[str, Any]:
    """The data from that file, if this version understands their format."""
    if not isinstance(data, dict) or not str(data.get("format")).startswith("ulam."):
        raise damaged(path, "it does not name one of Ulam's formats")
    version = data.get("format_version")
    if type(version) is not int or version < 1:
        raise damaged(path, f"its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise UlamValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that Ulam "
            f"{__version__} reads; upgrade Ulam to open it"
        )
    return data


def damaged(path: PathLike, fault: str) -> UlamValueError:
    return UlamValueError(
        f"{path} is damaged or is not Ulam's ({fault}). It was left as it is; "
        "restore it from a copy, or use another file"
    )


@contextlib.contextmanager
def expecting_damage(path: PathLike) -> Iterator[None]:
    """Blame the file for whatever goes wrong in making sense of its fields."""
    try:
        yield
    except KeyError as error:
        raise damaged(path, f"it lacks the field {error}") from error
    except (TypeError, ValueError, AttributeError, LookupError, StopIteration) as error:
        raise damaged(path, str(error)) from error
