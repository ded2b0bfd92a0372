"""What `audit` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ulam._util import files
from ulam._util.json_codec import decode, encode, from_lists, to_lists
from ulam._util.tables import Table
from ulam.random.rng import RNG
from ulam.rngs.spectral import Spectrum

# The chance that a perfect generator gets any such verdict in one whole audit.
FAIL, SUSPECT = 1e-6, 1e-2
# With fewer numbers even RANDU can go unnoticed, so that no failure is not yet a pass.
LEAST_TO_PASS = 10_000


@dataclass(frozen=True)
class Damage:
    """One problem's answer from the generator under audit.

    Attributes:
        stderr: the standard error that a perfect generator would have.
        n: the number of trials.
        errors: the root mean square error of runs with fewer trials, as (trials, error) pairs.
    """

    name: str
    description: str
    value: float
    exact: float
    stderr: float
    n: int
    errors: tuple[tuple[int, float], ...]

    @property
    def bias(self) -> float:
        """The error in standard errors."""
        return (self.value - self.exact) / self.stderr


@dataclass(frozen=True)
class Finding:
    """One test's result.

    Attributes:
        p_value: two-sided, so it is also small for a fit that is too good.
        verdict: "pass", "suspect" or "fail", allowing for the number of tests.
        used, full_size: for numbers that were handed in, how many the test read, and how many
            it reads when it need not shrink.
    """

    name: str
    statistic: float
    p_value: float
    verdict: str
    used: int | None = None
    full_size: int | None = None


def verdict(p_value: float, tests: int) -> str:
    adjusted = p_value * tests  # Bonferroni's bound, which holds for dependent tests too.
    return "fail" if adjusted < FAIL else "suspect" if adjusted < SUSPECT else "pass"


@dataclass(frozen=True, repr=False)
class Audit:
    """A generator's results on the battery and on problems with known answers.

    Attributes:
        name: the generator's.
        bits: how many leading bits of each output were taken as the generator's own.
        spectrum: the spectral test, for an LCG.
        note: how numbers that were handed in were read, or why some results are missing.
        origin: the generator's registered name, package, version and settings.
        rng: the generator itself, or the first of the numbers, for the report's pictures. A saved
            audit does not keep it.
        numbers: how many numbers were handed in and read; `None` for a generator.
        skipped: the tests and known answers that could not be run, each with the fewest numbers
            that it needs, or with `None` if it needs several streams.
    """

    name: str
    level: str
    seed: Any
    bits: int
    period: int | None
    tests: tuple[Finding, ...]
    damage: tuple[Damage, ...]
    spectrum: Spectrum | None
    note: str | None
    origin: dict[str, Any]
    rng: RNG | None = field(default=None, compare=False)
    numbers: int | None = None
    skipped: dict[str, int | None] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether no test failed. A suspect test is not a failure."""
        return all(test.verdict != "fail" for test in self.tests)

    @property
    def outcome(self) -> str:
        """One of "failed", "passed" and, for too few numbers to tell, "inconclusive"."""
        is_short = self.numbers is not None and self.numbers < LEAST_TO_PASS
        return "failed" if not self.passed else "inconclusive" if is_short else "passed"

    def to_dict(self) -> dict[str, Any]:
        """The audit in JSON's own types."""
        spectrum = self.spectrum
        return files.header("audit") | {
            "name": self.name,
            "passed": self.passed,
            "outcome": self.outcome,
            "level": self.level,
            "seed": encode(self.seed, readable=True),
            "bits": self.bits,
            "period": self.period,
            "tests": [asdict(t) | {"statistic": to_lists(t.statistic)} for t in self.tests],
            "damage": [
                asdict(d) | {"errors": [list(pair) for pair in d.errors], "bias": d.bias}
                for d in self.damage
            ],
            "spectrum": spectrum
            and {
                "modulus": spectrum.modulus,
                "vectors": [list(vector) for vector in spectrum.vectors.values()],
                "nu_squared": list(spectrum.nu_squared.values()),
                "score": spectrum.score,
            },
            "note": self.note,
            "origin": self.origin,
            "numbers": self.numbers,
            "skipped": self.skipped,
        }

    def save(self, path: files.PathLike) -> None:
        """Write `to_dict()` as JSON, which `ulam.load` opens."""
        files.save(self.to_dict(), path)

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(summary(self)), *map(str, tables(self))])


def audit_from_dict(data: Mapping[str, Any]) -> Audit:
    def finding(item: Mapping[str, Any]) -> Finding:
        statistic, p_value = from_lists(item["statistic"]), float(item["p_value"])
        sizes = item.get("used"), item.get("full_size")
        return Finding(item["name"], statistic, p_value, item["verdict"], *sizes)

    def damage(item: Mapping[str, Any]) -> Damage:
        numbers = (float(item[key]) for key in ("value", "exact", "stderr"))
        errors = tuple((int(n), float(error)) for n, error in item["errors"])
        value, exact, stderr = numbers
        return Damage(item["name"], item["description"], value, exact, stderr, item["n"], errors)

    lattice = data["spectrum"]
    return Audit(
        name=data["name"],
        level=data["level"],
        seed=decode(data["seed"]),
        bits=data["bits"],
        period=data["period"],
        tests=tuple(map(finding, data["tests"])),
        damage=tuple(map(damage, data["damage"])),
        spectrum=lattice
        and Spectrum(lattice["modulus"], {len(v): tuple(v) for v in lattice["vectors"]}),
        note=data["note"],
        origin=data["origin"],
        numbers=data.get("numbers"),
        skipped=data.get("skipped", {}),
    )


def summary(audit: Audit) -> list[str]:
    """The result in a few sentences."""
    failed, suspect = (
        [test.name for test in audit.tests if test.verdict == kind] for kind in ("fail", "suspect")
    )
    total = len(audit.tests)
    outcome = {
        "failed": f"FAILED {len(failed)} of {total} tests",
        "passed": f"passed all {total} tests" + " that could be run" * bool(audit.skipped),
        "inconclusive": "is INCONCLUSIVE: there are too few numbers to judge",
    }[audit.outcome]
    facts = [f"{audit.level} level", f"{audit.bits} bit{'s' * (audit.bits != 1)}"]
    if audit.numbers is not None:
        facts.insert(0, f"{audit.numbers:,} numbers")
    if audit.period is not None:
        facts.append(f"period {audit.period:,}" if audit.period < 2**65 else "period above 2^64")
    if isinstance(audit.seed, int):
        facts.append(f"seed {audit.seed}")
    lines = [f"{audit.name} {outcome} ({'; '.join(facts)})."]
    if audit.outcome == "inconclusive":
        lines.append(
            f"No test failed, but on fewer than {LEAST_TO_PASS:,} numbers they miss even "
            "very poor generators."
        )
    elif not failed and (short := [t for t in audit.tests if _is_shrunk(t)]):
        lines.append(
            f"{len(short)} of them had to shrink, and so see less. At full size they need "
            f"{max(t.full_size or 0 for t in short):,} numbers."
        )
    if suspect and not failed:
        again = "another seed or the thorough level" if audit.numbers is None else "fresh numbers"
        lines.append(
            f"Suspect: {', '.join(suspect)}. That happens to a perfect generator in one audit of "
            f"{1 / SUSPECT:.0f}; try {again}."
        )
    return lines + ([] if audit.note is None else [audit.note])


def tables(audit: Audit) -> list[Table]:
    tests = [
        [t.name, f"{t.statistic:.6g}", f"{t.p_value:.2g}" if t.p_value else "< 1e-300", t.verdict]
        for t in audit.tests
    ]
    columns = ["test", "statistic", "p-value", "verdict"]
    if audit.numbers is None:
        found = [Table(columns, tests)]
    else:
        sized = [
            [
                *row[:3],
                "no fault seen"
                if audit.outcome == "inconclusive" and t.verdict == "pass"
                else t.verdict,
                t.used,
                t.full_size,
            ]
            for row, t in zip(tests, audit.tests, strict=True)
        ]
        found = [Table([*columns, "numbers used", "at full size"], sized)]
    if audit.skipped:
        needs = [
            [name, "several streams" if least is None else f"at least {least:,} numbers"]
            for name, least in audit.skipped.items()
        ]
        found.append(Table(["skipped", "needs"], needs))
    if audit.damage:
        columns = ["known answer", "trials", "exact", "found", "bias in standard errors"]
        rows = [
            [d.description, f"{d.n:,}", f"{d.exact:.6g}", f"{d.value:.6g}", f"{d.bias:+.1f}"]
            for d in audit.damage
        ]
        found.append(Table(columns, rows))
    if audit.spectrum is not None:
        scores = audit.spectrum.scores
        columns = ["spectral test", "nu^2", "gap between planes", "score (best is 1)"]
        rows = [
            [f"{t} dimensions", str(square), f"{square**-0.5:.3g}", f"{scores[t]:.5f}"]
            for t, square in audit.spectrum.nu_squared.items()
        ]
        found.append(Table(columns, rows))
    return found


def _is_shrunk(test: Finding) -> bool:
    return (test.used or 0) < (test.full_size or 0)
