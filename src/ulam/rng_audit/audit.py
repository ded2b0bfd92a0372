"""`audit`: test a generator, and measure what it does to known answers."""

import math
import reprlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.errors import PluginError, UlamValueError
from ulam._util.typing import Ints
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.random.buffer import Buffer, StuckError
from ulam.random.rng import RNG
from ulam.random.seeding import Seed, Streams
from ulam.results.audit import Audit, Finding, verdict
from ulam.rng_audit.battery.p_values import Outcome
from ulam.rng_audit.battery.source import Source
from ulam.rng_audit.damage import EXPERIMENTS, Experiment
from ulam.rngs.lcg import LCG

LEVELS = {"quick": 1, "thorough": 16}
_PARTS, _GROUPS = 4, 250  # An experiment runs on so many streams, each with so many groups.


def audit(
    rng: Any,
    seed: Seed = None,
    *,
    level: str = "quick",
    n_jobs: int | str | None = "auto",
    progress: bool | None = None,
) -> Audit:
    """Run every registered audit test on a generator, and four problems with known answers.

    Args:
        rng: anything that the `rng` option of `integrate` takes.
        level: "quick", or "thorough", which draws 16 times as many numbers.
    """
    if not isinstance(level, str) or level not in LEVELS:
        raise UlamValueError(f'level must be "quick" or "thorough", not {level!r}')
    tests = _registered_tests()
    with Run(Options(rng=rng, seed=seed, n_jobs=n_jobs, progress=progress)) as run:
        auditor = Auditor(run.streams, _bits(run.streams), LEVELS[level])
        jobs: list[Callable[[], Any]] = [partial(auditor.test, *item) for item in tests.items()]
        jobs += [partial(auditor.trials, e, part) for e in EXPERIMENTS for part in range(_PARTS)]
        results: list[Any] = run.reduce(
            partial(_attempt, jobs), len(jobs), [], lambda done, _, result: [*done, result]
        )

    stuck = [result for result in results if isinstance(result, str)]
    rest = iter(results)
    findings = []
    for name, result in zip(tests, rest, strict=False):
        statistic, p_value = (math.nan, 0.0) if isinstance(result, str) else result
        findings.append(Finding(name, statistic, p_value, verdict(p_value, len(tests))))
    hits = {e: [next(rest) for _ in range(_PARTS)] for e in EXPERIMENTS}
    if stuck and all(finding.verdict != "fail" for finding in findings):
        findings.append(Finding("keeps-going", math.nan, 0.0, "fail"))

    source = run.streams.rng
    origin = registry.origin("rng", source)
    return Audit(
        name=label(rng, source),
        level=level,
        seed=run.streams.seed,
        bits=auditor.bits,
        period=None if source.period is None else int(source.period),
        tests=tuple(findings),
        damage=() if stuck else tuple(e.damage(np.concatenate(hits[e])) for e in EXPERIMENTS),
        spectrum=source.spectral_test() if isinstance(source, LCG) and not stuck else None,
        note=f"Not everything could be run: {stuck[0]}." if stuck else None,
        origin=origin | {"settings": repr(source)},
        rng=source,
    )


def label(given: object, rng: RNG) -> str:
    """What to call a generator in a report."""
    if isinstance(given, str):
        return given.strip()
    return repr(rng) if isinstance(rng, LCG) else str(registry.origin("rng", rng)["name"])


@dataclass(frozen=True)
class Auditor:
    """Runs the pieces of one audit, each on a stream of its own."""

    streams: Streams
    bits: int
    scale: int

    def test(self, name: str, test: Callable[[Source], object]) -> Outcome:
        result = test(self._source(name))
        match result:
            case (Real() as statistic, Real() as p_value) if 0 <= float(p_value) <= 1:
                return float(statistic), float(p_value)
        raise PluginError(
            f"the audit test {name!r} returned {reprlib.repr(result)}; it must return a statistic "
            "and a p-value between 0 and 1"
        )

    def trials(self, experiment: Experiment, part: int) -> Ints:
        stream = self._source(f"{experiment.name} {part}").stream
        return experiment.count_hits(stream, _GROUPS * self.scale)

    def _source(self, name: str) -> Source:
        # By name, so that installing another test changes no other result.
        return Source(self.streams, zlib.crc32(name.encode()), self.bits, self.scale)


def _attempt(jobs: list[Callable[[], Any]], index: int) -> Any:
    try:
        return jobs[index]()
    except StuckError as error:  # To an audit this is a finding.
        return str(error).partition(". Its blocks")[0]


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


def _bits(streams: Streams) -> int:
    """The declared bits. If none are, those that the numbers show, but at least a float32's."""
    found = Buffer(streams.rng, np.random.SeedSequence(0)).bits()
    return found if streams.rng.bits < RNG.bits else max(found, 24)
