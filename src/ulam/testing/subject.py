"""The thing under test, and the checks that samplers, generators and integrands share."""

import pickle
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ulam import registry
from ulam._util.errors import UlamError
from ulam._util.validation import whole_number
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.testing.report import Report, Row
from ulam.testing.snapshots import changes, snapshot


class Failed(Exception):
    """A check found a fault."""


class Skipped(Exception):
    """A check does not apply, or cannot be made."""


class Subject(ABC):
    """Each name in `checks` is a method that says what it found, or raises `Failed`."""

    kind: ClassVar[str]
    checks: ClassVar[tuple[str, ...]]

    def __init__(self, spec: Any, *, seed: int = 0) -> None:
        self.item = registry.resolve(self.kind, spec)
        self.name = spec if isinstance(spec, str) else str(registry.origin(self.kind, spec)["name"])
        self._seed = whole_number("seed", seed, least=0)
        self._settings = snapshot(self.item)
        self._rows: dict[str, Row] = {}

    @abstractmethod
    def output(self, item: Any) -> Any:
        """An array from a short run of `item`, always on the same seed."""

    def seed(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._seed, spawn_key=key)

    def report(self) -> Report:
        return Report(self.kind, self.name, tuple(map(self.row, self.checks)))

    def row(self, name: str) -> Row:
        if name not in self._rows:
            self._rows[name] = self._run(name)
        return self._rows[name]

    def _run(self, name: str) -> Row:
        first = self.checks[0]
        # What cannot run at all would fail every check with the same message.
        if name != first and not self.row(first).passed:
            return Row(name, "skip", f"needs {first} to pass")
        try:
            return Row(name, "pass", getattr(self, name)())
        except Skipped as reason:
            return Row(name, "skip", str(reason))
        except Exception as error:
            return Row(name, "fail", explain(error))

    def reproducible(self) -> str:
        if not same(self._first_output, self.output(self.item)):
            raise Failed(
                "two runs with the same seed differ; use no other source of randomness, and keep "
                "running state in local variables"
            )
        return "the same seed gives the same bits"

    def picklable(self) -> str:
        clone = cloned(self.item)
        if self.row("reproducible").passed and not same(self.output(clone), self._first_output):
            raise Failed("a pickled copy behaves differently, so workers would change the result")
        return "a pickled copy behaves the same"

    def workers(self) -> str:
        self._require_repeatable()
        self._compare_with_workers(partial(self.output, self.item))
        return "worker processes give the same bits"

    def _require_repeatable(self) -> None:
        if not (self.row("reproducible").passed and self.row("picklable").passed):
            raise Skipped("needs reproducible and picklable to pass")

    def _compare_with_workers(self, call: Callable[[], Any], where: str = "") -> None:
        with Run(Options(seed=0, n_jobs=2, progress=False)) as run:
            here = call()
            # An empty probe: a difference is to be reported, and not worked around.
            theirs: list[Any] = run.reduce(
                lambda _: call(), 2, [], lambda done, _, one: [*done, one], probe=tuple
            )
            if not run.used_processes:
                raise Skipped("no worker process could be used")
        if not all(same(here, each) for each in theirs):
            raise Failed(
                f"a worker process gives other numbers{where}; keep all settings in attributes, "
                "and none in the state of a process"
            )

    def unchanged(self) -> str:
        self.row("reproducible")  # It makes the runs.
        require_unchanged(self._settings, self.item)
        return "runs leave its settings as they were"

    @cached_property
    def _first_output(self) -> Any:
        return self.output(self.item)


@contextmanager
def global_generators_forbidden() -> Iterator[None]:
    def states() -> dict[str, Any]:
        return {"numpy.random": np.random.get_state(legacy=False), "random": random.getstate()}

    users = states()
    # Code that seeds them could otherwise end on the very state that its last run left.
    np.random.random()
    random.random()
    before = states()
    try:
        yield
        after = states()
    finally:
        np.random.set_state(users["numpy.random"])
        random.setstate(users["random"])
    for module, state in after.items():
        if pickle.dumps(state) != pickle.dumps(before[module]):
            raise Failed(
                f"it uses the global generator of {module}; give SciPy "
                "random_state=stream.generator, and draw all else from the stream or seed given"
            )


def explain(error: Exception) -> str:
    return (
        str(error) if isinstance(error, Failed | UlamError) else f"{type(error).__name__}: {error}"
    )


def same(first: Any, second: Any) -> bool:
    return bool(np.array_equal(first, second, equal_nan=True))


def cloned(item: Any) -> Any:
    """A copy made the way that workers get theirs."""
    import cloudpickle

    try:
        return pickle.loads(cloudpickle.dumps(item))
    except Exception as error:
        raise Failed(
            f"it cannot be sent to workers ({explain(error)}); keep locks, files and iterators "
            "out of its attributes"
        ) from error


def require_unchanged(before: dict[str, Any], item: Any) -> None:
    if changed := changes(before, snapshot(item)):
        raise Failed(
            f"a run changed {', '.join(f'self.{name}' for name in changed)}, which each worker "
            "would do to its own copy; keep running state in local variables"
        )
