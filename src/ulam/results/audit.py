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
    """

    name: str
    statistic: float
    p_value: float
    verdict: str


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
        note: why some results are missing, if any are.
        origin: the generator's registered name, package, version and settings.
        rng: the generator itself, which a saved audit does not keep.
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

    @property
    def passed(self) -> bool:
        """Whether no test failed. A suspect test is not a failure."""
        return all(test.verdict != "fail" for test in self.tests)

    def to_dict(self) -> dict[str, Any]:
        """The audit in JSON's own types."""
        spectrum = self.spectrum
        return files.header("audit") | {
            "name": self.name,
            "passed": self.passed,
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
        }

    def save(self, path: files.PathLike) -> None:
        """Write `to_dict()` as JSON, which `ulam.load` opens."""
        files.save(self.to_dict(), path)

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(summary(self)), *map(str, tables(self))])


def audit_from_dict(data: Mapping[str, Any]) -> Audit:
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
        tests=tuple(
            Finding(t["name"], from_lists(t["statistic"]), float(t["p_value"]), t["verdict"])
            for t in data["tests"]
        ),
        damage=tuple(map(damage, data["damage"])),
        spectrum=lattice
        and Spectrum(lattice["modulus"], {len(v): tuple(v) for v in lattice["vectors"]}),
        note=data["note"],
        origin=data["origin"],
    )


def summary(audit: Audit) -> list[str]:
    """The result in a few sentences."""
    failed, suspect = (
        [test.name for test in audit.tests if test.verdict == kind] for kind in ("fail", "suspect")
    )
    total = len(audit.tests)
    outcome = f"FAILED {len(failed)} of {total} tests" if failed else f"passed all {total} tests"
    facts = [f"{audit.level} level", f"{audit.bits} bits"]
    if audit.period is not None:
        facts.append(f"period {audit.period:,}" if audit.period < 2**65 else "period above 2^64")
    if isinstance(audit.seed, int):
        facts.append(f"seed {audit.seed}")
    lines = [f"{audit.name} {outcome} ({'; '.join(facts)})."]
    if suspect and not failed:
        lines.append(
            f"Suspect: {', '.join(suspect)}. That happens to a perfect generator in one audit of "
            f"{1 / SUSPECT:.0f}; try another seed or the thorough level."
        )
    return lines + ([] if audit.note is None else [audit.note])


def tables(audit: Audit) -> list[Table]:
    tests = [
        [t.name, f"{t.statistic:.6g}", f"{t.p_value:.2g}" if t.p_value else "< 1e-300", t.verdict]
        for t in audit.tests
    ]
    found = [Table(["test", "statistic", "p-value", "verdict"], tests)]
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
