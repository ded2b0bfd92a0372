"""Whether a study's generators give different answers to the same problem."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ulam._util.typing import Floats
from ulam.results.cell import Cell, by_component
from ulam.results.estimate import Estimate
from ulam.results.named import flattened

# The chance that sound generators are said to disagree, over all the comparisons of a study.
_SIGNIFICANCE = 1e-3
# With these an error bar is in doubt whatever the generator, so a gap would prove nothing.
_UNRELIABLE = frozenset({"heavy_tail", "low_ess", "not_converged", "too_few_replicates"})


@dataclass(frozen=True)
class Agreement:
    """`disagree` is `None` if no two cells could be compared."""

    disagree: bool | None
    message: str


def agreement_of(cells: Iterable[Cell]) -> Agreement | None:
    """Welch's test on every pair that differs only in the generator, with Bonferroni's bound.

    `None` if there is only one generator.
    """
    groups: dict[object, list[tuple[Cell, Estimate]]] = {}
    generators = set()
    for cell in cells:
        generators.add(cell.rng)
        result = cell.result
        if result is not None and not _UNRELIABLE & {each.code for each in result.warnings}:
            groups.setdefault((cell.sampler, cell.n, repr(cell.params)), []).append(
                (cell, flattened(result))
            )
    if len(generators) < 2:
        return None
    tests = [
        (p, -score, first, second)
        for group in groups.values()
        for (first, a), (second, b) in combinations(group, 2)
        for score, p in zip(*_welch(a, b), strict=True)
    ]
    if not tests:
        return Agreement(None, "The generators cannot be compared: too few cells are reliable")
    least, score, first, second = min(tests, key=lambda test: test[:2])
    p = min(least * len(tests), 1)
    evidence = (
        f"{first} and the same with {second.rng} are {-score:.3g} standard errors apart "
        f"(p {'< 1e-300' if p < 1e-300 else f'= {p:.2g}'} over {len(tests)} "
        f"comparison{'s' * (len(tests) > 1)})"
    )
    if p >= _SIGNIFICANCE:
        return Agreement(False, f"The generators agree within their errors. At most, {evidence}")
    remedy = "At least one is unfit for this problem; an audit of each may show which"
    return Agreement(True, f"The generators disagree significantly: {evidence}. {remedy}")


def _welch(a: Estimate, b: Estimate) -> tuple[Floats, Floats]:
    """For each component, the gap in standard errors and its two-sided p-value."""
    from scipy.special import stdtr

    (error_a, dof_a), (error_b, dof_b) = _error(a), _error(b)
    with np.errstate(all="ignore"):
        error = np.hypot(error_a, error_b)
        score = np.nan_to_num(np.abs(np.ravel(a.value) - np.ravel(b.value)) / error, posinf=np.inf)
        dof = 1 / ((error_a / error) ** 4 / dof_a + (error_b / error) ** 4 / dof_b)
    return score, 2 * stdtr(np.clip(np.nan_to_num(dof, nan=1), 1, 1e9), -score)


def _error(estimate: Estimate) -> tuple[Floats, Floats]:
    """The standard error, allowing for rounding and for events not seen, and its `dof`."""
    shape, value = estimate._shape, np.ravel(estimate.value)
    allowance = shape.rounding + np.maximum(shape.unseen_below, shape.unseen_above)
    dof = -by_component(np.negative(shape.dof), value)
    return np.ravel(estimate.stderr) + by_component(allowance, value), dof
