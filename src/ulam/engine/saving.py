"""Ulam's JSON files: writing them whole or not at all, and reading them with care."""

import contextlib
import dataclasses
import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ulam.core.errors import Notice, UlamError, UlamTypeError, UlamValueError
from ulam.core.storage import decode, encode, from_lists, to_lists
from ulam.core.version import __version__
from ulam.engine.estimate import Estimate
from ulam.engine.named import NamedEstimates
from ulam.stats.intervals import ErrorShape

PathLike: TypeAlias = str | os.PathLike[str]
FORMAT_VERSION = 1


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
            draft = target.with_name(f".{target.name[:200]}.part")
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
    try:
        raw = as_path(path).read_bytes()
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot read {path}: {error.strerror or error}. Check the name") from None
    try:
        data = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON: {error}" if raw else "it is empty") from None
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


def notices_to_list(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [{"code": notice.code, "message": notice.message} for notice in notices]


def notices_from_list(items: Iterable[Mapping[str, str]]) -> tuple[Notice, ...]:
    return tuple(Notice(item["code"], item["message"]) for item in items)


def estimate_to_dict(estimate: Estimate) -> dict[str, Any]:
    """The estimate in JSON's own types, as docs/formats.md lays it out."""
    common = header("estimate") | {
        "value": _numbers(estimate.value),
        "stderr": _numbers(estimate.stderr),
        "interval": [_numbers(end) for end in estimate.interval()],
        "reliable": estimate.reliable,
        "warnings": notices_to_list(estimate.warnings),
        "n": int(estimate.n),
        "replicates": int(estimate.replicates),
        "seed": encode(estimate.seed, readable=True),
        "method": encode(estimate.method, readable=True),
        "cov": _numbers(estimate.cov),
    }
    if isinstance(estimate, NamedEstimates):
        parts = [[encode(k, readable=True), estimate_to_dict(part)] for k, part in estimate.items()]
        return common | {"entries": parts}
    shape = estimate._shape
    return common | {
        "diagnostics": encode(estimate.diagnostics, readable=True),
        "interval_basis": {
            field.name: to_lists(getattr(shape, field.name)) for field in dataclasses.fields(shape)
        },
        "per_replicate": _numbers(estimate.per_replicate),
    }


def estimate_from_dict(data: Mapping[str, Any]) -> Estimate:
    cov = None if data["cov"] is None else from_lists(data["cov"])
    if "entries" in data:
        parts = {decode(key): estimate_from_dict(part) for key, part in data["entries"]}
        return NamedEstimates.of(parts, cov)
    known = {field.name for field in dataclasses.fields(ErrorShape)}
    basis = {
        name: value if isinstance(value, bool) else from_lists(value)
        for name, value in data["interval_basis"].items()
        if name in known
    }
    return Estimate(
        value=from_lists(data["value"]),
        stderr=from_lists(data["stderr"]),
        cov=cov,
        n=int(data["n"]),
        replicates=int(data["replicates"]),
        per_replicate=None if (each := data["per_replicate"]) is None else from_lists(each),
        seed=decode(data["seed"]),
        warnings=notices_from_list(data["warnings"]),
        diagnostics=decode(data["diagnostics"]),
        method=decode(data["method"]),
        _shape=ErrorShape(**basis),
    )


def _numbers(values: Any) -> Any:
    if isinstance(values, dict):
        return {str(key): to_lists(each) for key, each in values.items()}
    return None if values is None else to_lists(values)
