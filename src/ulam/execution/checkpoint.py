"""The file from which a run resumes."""

import contextlib
import hashlib
import json
import reprlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ulam._util import files
from ulam._util.caller import by_caller
from ulam._util.errors import UlamError, UlamTypeError, UlamValueError
from ulam._util.json_codec import decode, encode
from ulam.execution.definition import Definition
from ulam.execution.file_lock import exclusive, in_use
from ulam.execution.first_release import SAME_IN_OLD_FILES, comparable_identities

# Another processor may round a function's values differently.
_SAME_WITHIN = 1e-14
# A run of fewer seconds is repeated sooner than it is saved.
_LONG_INNER_RUN = 0.5
_CHECKSUMMED = ("identity", "seed", "folds")


@dataclass(frozen=True)
class StoredStage:
    """How far a stage had come, and what shows which call it was of.

    Attributes:
        probe, definition: `None` in files from before they were kept.
        run_finished: the whole run came to its end.
        is_old: Ulam 0.1.0 began the stage.
    """

    count: int
    merged: int
    state: Any
    waiting: dict[int, Any]
    probe: Any
    definition: Definition | None
    run_finished: bool
    is_old: bool


class Checkpoint:
    """A run's identity and seed, and how far each of its stages has come.

    Attributes:
        seed: the stored seed, or `None` if there is no file yet.
        is_disposable: if it is of another call, it is overwritten and not refused.
    """

    is_disposable = False
    _totals: Sequence[int] = ()

    def __init__(self, path: files.PathLike) -> None:
        self.name = path
        self._path = files.as_path(path, "checkpoint").absolute()
        files.check_writable(path)
        self._data: dict[str, Any] = {"folds": []}
        self.seed: Any = None
        if self._path.exists():
            self._data = self._read()
            self.seed = self._decoded(self._data["seed"])

    @property
    def reusable(self) -> dict[str, Any]:
        """What only saves time, and can be computed again if it is lost. It may be added to."""
        found: dict[str, Any] = self._data.setdefault("reusable", {})
        return found

    @property
    def stages(self) -> int:
        return len(self._data["folds"])

    @property
    def is_finished(self) -> bool:
        return any(stage.get("finished") for stage in self._data["folds"][-1:])

    def totals_up_to(self, n: int) -> list[int]:
        """For a run that may grow: the `n` of the first call and of each that raised it.

        Each has a stage. A smaller `n` than the file's starts nothing, and `claim` refuses it.
        """
        first = self._data.get("identity", {}).get("n")
        if not isinstance(first, int) or not self.stages or self._is_old:
            return [n]
        later = self._data.get("totals", [])
        if not isinstance(later, list) or not all(isinstance(each, int) for each in later):
            raise files.damaged(self.name, "totals is no list of whole numbers")
        totals = sorted({first, *later})[: self.stages]
        self._totals = totals = [*totals, n] if n > totals[-1] else totals
        return totals[: totals.index(n) + 1] if n in totals else [n]

    def is_old(self, stage: int) -> bool:
        """Whether Ulam 0.1.0 began this stage."""
        entries = self._data["folds"][stage : stage + 1]
        return any(entry.get("old", "definition" not in entry) for entry in entries)

    def claim(self, identity: Callable[[], Mapping[str, Any]], seed: Any) -> None:
        """Start the file, or refuse it if it belongs to another run."""
        stored = {"identity": encode(identity()), "seed": encode(seed)}
        if self.seed is None:
            self._data |= stored
            self.write()
            return
        was, now = (
            {**self._decoded(data["identity"]), "seed": data["seed"]}
            for data in (self._data, stored)
        )
        if self._is_old:
            was, now = comparable_identities(was, now)
        self.require_same(was, now)
        if self._is_old:  # It is about to get a definition, and will then be compared strictly.
            self._data |= stored

    @property
    def _is_old(self) -> bool:
        return any("definition" not in stage for stage in self._data["folds"][:1])

    def require_same(self, was: Mapping[str, Any], now: Mapping[str, Any]) -> None:
        within = SAME_IN_OLD_FILES if self._is_old else _SAME_WITHIN
        for name in dict.fromkeys([*now, *was]):
            difference = _difference(name, was.get(name), now.get(name), within)
            if difference is not None:
                raise self.refusal(difference)

    def recall(self, stage: int) -> "StoredStage | None":
        stages = self._data["folds"]
        if stage >= len(stages):
            return None
        entry = stages[stage]
        return StoredStage(
            entry["count"],
            entry["merged"],
            self._decoded(entry["state"]),
            dict(self._decoded(entry["waiting"])),
            self._decoded(entry.get("probe")),
            entry.get("definition"),
            self.is_finished,
            self.is_old(stage),
        )

    def set_aside(self) -> Path:
        """Keep a copy of the file, and forget its stages."""
        copy = self._path.with_name(f"{self._path.name}.old")
        files.write_whole(copy, self._path.read_bytes())
        self.forget_from(0)
        return copy

    def forget_from(self, stage: int) -> None:
        del self._data["folds"][stage:]

    def annotate(self, stage: int, **fields: Any) -> bool:
        """Add to a stage's entry, if it has one. True if that changed it."""
        entries = self._data["folds"][stage : stage + 1]
        is_new = any(entry | fields != entry for entry in entries)
        for entry in entries:
            entry.update(fields)
        return is_new

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs from the file, and read it as it then is."""
        with exclusive(self._path, self.name):
            stored = self._read() if self._path.exists() else None
            if stored is not None and self.seed is None:
                raise in_use(self.name)
            self._data = stored or self._data
            yield

    def note(
        self, stage: int, count: int, merged: int, state: Any, waiting: dict[int, Any]
    ) -> None:
        """Take a copy of a stage's progress, for the next `write`."""
        try:
            early = encode([list(pair) for pair in waiting.items()])
        except UlamTypeError:  # Such results are computed again.
            early = []
        entry = {"count": count, "merged": merged, "state": encode(state), "waiting": early}
        self._data["folds"][stage : stage + 1] = [entry]

    def write(self) -> None:
        fields = {name: self._data[name] for name in _CHECKSUMMED}
        header = files.header("checkpoint") | {"sha256": _digest(fields)}
        if self.reusable:  # A checksum of its own lets a reader pass over it.
            fields |= {"reusable": self.reusable, "reusable_sha256": _digest(self.reusable)}
        if len(self._totals) > 1:
            fields["totals"] = self._totals
        files.save(header | fields, self._path)

    def inner_checkpoints(self) -> "InnerCheckpoints":
        """The place for checkpoints of the runs inside this one's replicates."""
        return InnerCheckpoints(
            self._path, _digest({name: self._data[name] for name in _CHECKSUMMED[:2]})[:12]
        )

    def _read(self) -> dict[str, Any]:
        if not self._path.is_file():
            raise UlamValueError(f"the checkpoint {self.name} is no ordinary file; name another")
        data = files.read(self.name)
        if data["format"] != "ulam.checkpoint":
            reader = by_caller(python="ulam.load", command="`ulam show`")
            raise self.refusal(f"it holds a saved {data['format']!r}, which {reader} opens")
        require_intact(self.name, data)
        return data

    def _decoded(self, data: Any) -> Any:
        try:
            return decode(data)
        except UlamValueError as error:
            raise self.refusal(f"Ulam {self._data.get('ulam')} wrote it, and {error}") from None

    def refusal(self, reason: str) -> UlamValueError:
        return UlamValueError(
            f"the checkpoint {self.name} belongs to another run: {reason}. It was left as it is; "
            "repeat the call that wrote it, delete it, or name another file"
        )


@dataclass(frozen=True)
class InnerCheckpoints:
    """Files beside a checkpoint, whose names tie them to its identity and seed."""

    beside: Path
    tie: str

    def open(self, index: int) -> "InnerCheckpoint | None":
        """`None` on a machine that does not share the checkpoint's folder."""
        return InnerCheckpoint(self._path(index)) if self.beside.is_file() else None

    def clear(self, count: int) -> None:
        for index in range(count):
            with contextlib.suppress(OSError):
                self._path(index).unlink()

    def _path(self, index: int) -> Path:
        return self.beside.with_name(f"{self.beside.name}.{self.tie}.{index}")


class InnerCheckpoint(Checkpoint):
    """For a run inside a replicate. It makes no file unless that run is long, and never fails.

    Attributes:
        earlier_seconds: the time that went into the work which the file holds.
    """

    is_disposable = True

    def __init__(self, path: Path) -> None:
        self.name = self._path = path
        self.seed, self._began = None, time.perf_counter()
        try:
            self._data = self._read()
        except UlamError:
            self._data = {"identity": {"seconds": 0.0}, "seed": None, "folds": []}
        self.earlier_seconds: float = self._data["identity"]["seconds"]

    def claim(self, identity: Callable[[], Mapping[str, Any]], seed: Any) -> None:
        """The outer checkpoint has already checked the run's identity."""

    def write(self) -> None:
        seconds = self.earlier_seconds + time.perf_counter() - self._began
        if seconds > _LONG_INNER_RUN:
            self._data["identity"] = {"seconds": seconds}
            with contextlib.suppress(OSError):
                super().write()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The outer checkpoint's lock covers this file."""
        yield

    def forget(self) -> None:
        self._path.unlink(missing_ok=True)


def require_intact(path: files.PathLike, data: Mapping[str, Any]) -> None:
    if data.get("sha256") != _digest({name: data.get(name) for name in _CHECKSUMMED}):
        raise files.damaged(path, "its checksum does not match")
    if "reusable" in data and data.get("reusable_sha256") != _digest(data["reusable"]):
        raise files.damaged(path, "its second checksum does not match")


def _digest(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields).encode()).hexdigest()


def _difference(name: str, was: Any, now: Any, within: float) -> str | None:
    if isinstance(was, dict) and isinstance(now, dict) and was.keys() == now.keys():
        found = (_difference(f"{name} ({key})", was[key], now[key], within) for key in now)
        return next(filter(None, found), None)
    if isinstance(was, list | tuple) and isinstance(now, list | tuple) and len(was) == len(now):
        found = (_difference(name, one, other, within) for one, other in zip(was, now, strict=True))
        return next(filter(None, found), None)
    if isinstance(was, np.ndarray) and isinstance(now, np.ndarray):
        if was.shape == now.shape and np.allclose(was, now, within, 0, equal_nan=True):
            return None
        was, now = was.ravel().tolist(), now.ravel().tolist()
    elif isinstance(was, float | complex) and isinstance(now, float | complex):
        if np.isclose(was, now, within, 0, equal_nan=True):
            return None
    elif encode(was, readable=True) == encode(now, readable=True):
        return None
    brief = reprlib.Repr()
    brief.maxlist, brief.maxstring, brief.maxlong = 3, 120, 60
    return f"it has {name} = {brief.repr(was)} where this call has {brief.repr(now)}"
