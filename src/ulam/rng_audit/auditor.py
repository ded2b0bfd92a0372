"""Running the registered tests and the problems with known answers on one source of numbers."""

import math
import reprlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.errors import PluginError
from ulam._util.typing import Ints
from ulam.execution.run import Run
from ulam.random.buffer import StuckError
from ulam.random.seeding import Streams
from ulam.results.audit import Finding, verdict
from ulam.rng_audit.battery.source import SkippedError, Source, Supply
from ulam.rng_audit.damage import EXPERIMENTS, Experiment

_PARTS, _GROUPS = 4, 250  # An experiment runs on so many streams, each with so many groups.


@dataclass(frozen=True)
class Auditor:
    """Runs the pieces of one audit, each on a stream of its own or from the start of a supply."""

    streams: Streams
    bits: int
    scale: int
    supply: Supply | None = None

    def run_all(self, run: Run) -> dict[str, Any]:
        """The fields `tests`, `damage`, `skipped` and `note` of an `Audit`."""
        tests, parts = _registered_tests(), _PARTS if self.supply is None else 1
        jobs: list[Callable[[], Any]] = [partial(self.test, *item) for item in tests.items()]
        jobs += [partial(self.trials, e, part) for e in EXPERIMENTS for part in range(parts)]
        results: list[Any] = run.reduce(
            partial(_attempt, jobs), len(jobs), [], lambda done, _, result: [*done, result]
        )

        stuck = [result for result in results if isinstance(result, str)]
        rest = iter(results)
        findings, damage, skipped = [], [], {}
        for name, result in zip(tests, rest, strict=False):
            if isinstance(result, SkippedError):
                skipped[name] = result.needs
            else:
                findings.append(
                    Finding(name, math.nan, 0.0, "") if isinstance(result, str) else result
                )
        findings = [replace(f, verdict=verdict(f.p_value, len(findings))) for f in findings]
        if stuck and all(finding.verdict != "fail" for finding in findings):
            findings.append(Finding("keeps-going", math.nan, 0.0, "fail"))
        for experiment in () if stuck else EXPERIMENTS:
            hits = [next(rest) for _ in range(parts)]
            if isinstance(hits[0], SkippedError):
                skipped[experiment.description] = hits[0].needs
            else:
                damage.append(experiment.damage(np.concatenate(hits)))
        note = f"Not everything could be run: {stuck[0]}." if stuck else None
        return {"tests": tuple(findings), "damage": tuple(damage), "skipped": skipped, "note": note}

    def test(self, name: str, test: Callable[[Source], object]) -> Finding:
        """One test's result. Its verdict waits until it is known how many tests ran."""
        source = self._source(name)
        result = test(source)
        match result:
            case (Real() as statistic, Real() as p_value) if 0 <= float(p_value) <= 1:
                found = Finding(name, float(statistic), float(p_value), "")
                if self.supply is None:
                    return found
                used = source.stream.drawn
                return replace(found, used=used, full_size=source.full_size or used)
        raise PluginError(
            f"the audit test {name!r} returned {reprlib.repr(result)}; it must return a statistic "
            "and a p-value between 0 and 1"
        )

    def trials(self, experiment: Experiment, part: int) -> Ints:
        groups = _GROUPS * self.scale
        if self.supply is not None:
            if self.supply.count < experiment.least_outputs:
                raise SkippedError(experiment.least_outputs)
            groups = min(_PARTS * groups, self.supply.count // (experiment.group * experiment.dim))
        return experiment.count_hits(self._source(f"{experiment.name} {part}").stream, groups)

    def _source(self, name: str) -> Source:
        # By name, so that installing another test changes no other result.
        return Source(self.streams, zlib.crc32(name.encode()), self.bits, self.scale, self.supply)


def _attempt(jobs: list[Callable[[], Any]], index: int) -> Any:
    try:
        return jobs[index]()
    except StuckError as error:  # To an audit this is a finding.
        return str(error).partition(". Its blocks")[0]
    except SkippedError as error:
        return error


def _registered_tests() -> dict[str, Callable[[Source], object]]:
    tests = {
        name: registry.resolve("audit_test", name) for name in registry.available("audit_test")
    }
    for name, test in tests.items():
        if not callable(test):
            raise PluginError(
                f"the audit test {name!r} is {reprlib.repr(test)}; it must be a function that "
                "takes a source and returns a statistic and a p-value"
            )
    return tests
