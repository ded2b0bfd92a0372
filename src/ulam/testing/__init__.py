"""The conformance kit: holds a plugin to its whole contract."""

from collections.abc import Sequence
from typing import Any

from ulam._util.errors import UlamValueError, import_extra
from ulam.testing.integrands import IntegrandSubject
from ulam.testing.report import Report, Row
from ulam.testing.rngs import RNGSubject
from ulam.testing.samplers import SamplerSubject
from ulam.testing.subject import Subject
from ulam.testing.transforms import TransformSubject

__all__ = [
    "Report",
    "Row",
    "check_integrand",
    "check_rng",
    "check_sampler",
    "check_transform",
    "parametrize_with_checks",
]

_SUBJECTS: dict[str, type[Subject]] = {
    subject.kind: subject
    for subject in (SamplerSubject, RNGSubject, IntegrandSubject, TransformSubject)
}


def check_sampler(sampler: Any, problems: Sequence[Any] | None = None, *, seed: int = 0) -> Report:
    """Check a sampler, given by name, as a class or as an object.

    Args:
        problems: for a sampler that is set up for one target. Each is an `Integrand`, the name of
            one, or `(f, target, exact)`. By default it gets bounds, distributions and densities,
            and may refuse any but not all.
    """
    return SamplerSubject(sampler, seed=seed, problems=problems).report()


def check_rng(rng: Any, *, seed: int = 0) -> Report:
    """Check a generator's contract. How random its numbers are is a matter for `ulam.audit`."""
    return RNGSubject(rng, seed=seed).report()


def check_integrand(integrand: Any, *, seed: int = 0) -> Report:
    """Check an `Integrand`, its target and its exact value."""
    return IntegrandSubject(integrand, seed=seed).report()


def check_transform(
    transform: Any, problems: Sequence[Any] | None = None, *, seed: int = 0
) -> Report:
    """Check a transform's map, Jacobian and inverse, as it is after fitting to known problems.

    Args:
        problems: as for `check_sampler`. It must fit itself to at least one.
    """
    return TransformSubject(transform, seed=seed, problems=problems).report()


def parametrize_with_checks(kind: str, *subjects: Any, **options: Any) -> Any:
    """A pytest decorator for `def test_conforms(check): check()`, with one case for each check.

    Args:
        kind: "sampler", "rng", "integrand" or "transform".
        options: `seed`, and for samplers and transforms `problems`.
    """
    if kind not in _SUBJECTS or not subjects:
        raise UlamValueError(
            f'give a kind ("sampler", "rng", "integrand" or "transform") and what to check, '
            f'as in parametrize_with_checks("sampler", "mine"), not {(kind, *subjects)!r}'
        )
    pytest = import_extra("pytest", "test")

    def case(subject: Subject, name: str) -> Any:
        def check() -> None:
            row = subject.row(name)
            assert row.passed, f"{subject.name}: {name}: {row.detail}"
            if row.status == "skip":
                pytest.skip(row.detail)

        return pytest.param(check, id=f"{subject.name}-{name}")

    made = [_SUBJECTS[kind](subject, **options) for subject in subjects]
    return pytest.mark.parametrize("check", [case(s, name) for s in made for name in s.checks])
