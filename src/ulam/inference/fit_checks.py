"""Whether a fit describes its data, and whether the data bound its parameters."""

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam.inference.least_squares import LeastSquares

# The chance that a sound fit is called poor, and the normal score of that chance.
_FALSE_ALARM, _SCORE = 1e-4, 3.72
# Chains of a million steps reach about this far below the top of the log-posterior.
_DEPTH = 12.0
# A profile is followed to these many standard errors. Student's t with one degree of freedom, the
# widest posterior of a linear model, has fallen by `_DEPTH` at 400.
_DISTANCES = 6 * 3.0 ** np.arange(9)
# Chains are kept within this many standard errors on a side where nothing else would hold them.
_KEPT_WITHIN = 10


def poor_fit(squares: LeastSquares, theta: Floats) -> list[ResultWarning]:
    """By χ² if the errors are known, and otherwise by the residuals' serial correlation."""
    from scipy.special import chdtrc

    data, residuals = squares.data, squares.residuals(theta)
    chi2, dof = float(residuals @ residuals), len(residuals) - len(theta)
    remedy = "or the search missed the best fit: then give a start= nearer to it, or bounds="
    if dof < 1 or chi2 == 0:
        return []
    if data.errors is not None:
        if chdtrc(dof, chi2) > _FALSE_ALARM:
            return []
        finding = (
            f"χ² is {chi2:.4g} on {dof} degrees of freedom, so the parameters' errors mean little. "
            f"The model is wrong, or sigma is about {np.sqrt(chi2 / dof):.2g} times too small"
        )
    else:
        along = data.x if data.x.ndim == 1 else residuals + data.y
        # Points at one x keep no order of their own, since they may have been sorted by y.
        ties = np.random.default_rng(0).random(len(along))
        ordered = residuals[np.lexsort((ties, along))]
        correlation = ordered[1:] @ ordered[:-1] / chi2
        if correlation * np.sqrt(len(ordered)) < _SCORE:
            return []
        finding = (
            f"neighbouring residuals have a correlation of {correlation:.2f}, so the parameters' "
            "errors are too small. The model is wrong, or sigma must be a covariance matrix"
        )
    if squares.parameters.priors:
        finding += ", or a prior is at odds with the data"
    where = squares.parameters.show(theta)
    return [ResultWarning("poor_fit", f"at {where}, {finding}, {remedy}")]


def needed_limits(squares: LeastSquares, theta: Floats) -> Floats:
    """Lower and upper limits, `(2, p)`, on each side where the posterior does not fall away.

    The other entries are NaN.
    """
    parameters, (root, flat) = squares.parameters, squares.root(theta)
    limits, floor = np.full((2, len(theta)), np.nan), squares.height(theta) - _DEPTH
    is_open = np.isinf([parameters.low, parameters.high])
    for axes, _ in parameters.priors:
        is_open[:, axes] = False
    for side, axis in np.argwhere(is_open):
        stderr = np.linalg.norm(root[axis])
        if flat[axis] or not stderr < np.inf:
            step = np.eye(len(theta))[axis] * (abs(theta[axis]) + 1)
        else:
            step = root @ root[axis] / stderr  # The other parameters follow as they are correlated.
        step *= 2 * side - 1
        if _stays_above(squares, theta, axis, step, floor):
            limits[side, axis] = theta[axis] + _KEPT_WITHIN * step[axis]
    return limits


def unbounded_warnings(names: tuple[str, ...], limits: Floats) -> list[ResultWarning]:
    sides, kept = [], []
    for name, (low, high) in zip(names, limits.T, strict=True):
        if np.isnan([low, high]).all():
            continue
        sides.append(
            name + " from above" * int(np.isnan(low)) + " from below" * int(np.isnan(high))
        )
        kept.append(f"{low:.3g} < " * int(low == low) + name + f" < {high:.3g}" * int(high == high))
    message = (
        f"the data do not bound {', '.join(sides)}: far beyond the best fit the model fits almost "
        f"as well. The draws were kept to {', '.join(kept)}, which is arbitrary; give bounds= or "
        "priors=, or drop a parameter that repeats another"
    )
    return [ResultWarning("unbounded_parameter", message)] if sides else []


def _stays_above(
    squares: LeastSquares, theta: Floats, axis: int, step: Floats, floor: float
) -> bool:
    """Whether the profile of the log-posterior along one parameter never falls to `floor`."""
    parameters, others, last = squares.parameters, np.arange(len(theta)) != axis, theta
    for distance in _DISTANCES:
        value = theta[axis] + distance * step[axis]
        straight = np.clip(theta + distance * step, parameters.low, parameters.high)
        last = max(straight, np.where(others, last, value), key=squares.height)
        if others.any() and squares.height(last) < floor + _DEPTH / 2:
            last = max(last, squares.descend(last, 40, 1e-4, others), key=squares.height)
        if squares.height(last) < floor:
            return False
    return True
