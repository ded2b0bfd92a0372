"""The search for the best fit: from the start, and from others if that is absent or ends badly."""

import numpy as np

from ulam._util.typing import Floats
from ulam.inference.fit_checks import poor_fit
from ulam.inference.least_squares import LeastSquares

# Each round descends from the best few of many scattered points, and from a few of the next best.
_ROUNDS, _SCATTERED, _DESCENTS = 3, 4096, 6
_SHORT, _LONG = 60, 2000
# Modes whose log-posteriors differ by less than this are equally good. Symmetries and aliases make
# such modes, and the one nearest to the start is then the one that was meant.
TIE = 1.0


def best_fit(squares: LeastSquares) -> Floats:
    parameters = squares.parameters
    start = parameters.start
    best = polished(squares, start)
    is_doubtful = squares.root(best)[1].any() or poor_fit(squares, best) or _is_short(squares, best)
    if not (parameters.guessed or is_doubtful):
        return best

    def distance(theta: Floats) -> float:
        scale = 0.01 * np.where(start == 0, 1, np.abs(start))
        return float(np.abs(np.arcsinh(theta / scale) - np.arcsinh(start / scale)).sum())

    # The points are fixed, so the best fit does not depend on the seed.
    rng, found = np.random.default_rng(0), [best]
    for attempt in range(_ROUNDS):
        tried = _scattered(squares, best if attempt % 2 else start, rng)
        heights = squares.heights(tried)
        ranked = np.argsort(-heights)[: np.count_nonzero(heights > -np.inf)]
        picks = [*ranked[:_DESCENTS], *ranked[_DESCENTS::64][:_DESCENTS]]
        ends = sorted((squares.mode(tried[:, at], _SHORT) for at in picks), key=squares.height)
        found += [*ends[:-1], *(polished(squares, theta) for theta in ends[-1:])]
        top, before = max(map(squares.height, found)), squares.height(best)
        best = min((theta for theta in found if squares.height(theta) >= top - TIE), key=distance)
        best = polished(squares, best)
        if attempt and top <= before + TIE and not poor_fit(squares, best):
            break
    return best


def polished(squares: LeastSquares, theta: Floats) -> Floats:
    return squares.mode(theta, _LONG, tolerance=1e-15)


def _is_short(squares: LeastSquares, theta: Floats) -> bool:
    """Whether the descent stalled, or ended where some value is lost in its own error."""
    root = squares.root(theta)[0]
    step = root.T @ (squares.jacobian(theta).T @ squares.residuals(theta)) / squares.variance(theta)
    is_lost = np.linalg.norm(root, axis=1) > 100 * (
        np.abs(theta) + np.abs(squares.parameters.start)
    )
    return bool(step @ step > TIE or is_lost.any())


def _scattered(squares: LeastSquares, centre: Floats, rng: np.random.Generator) -> Floats:
    """Points from the priors and finite bounds. Other parameters are `centre` times factors of up
    to a million, with a few changes of sign."""
    parameters, shape = squares.parameters, (len(centre), _SCATTERED)
    low, high = parameters.low[:, None], parameters.high[:, None]
    decades = rng.choice([0.5, 1, 2, 4, 6], _SCATTERED) * rng.uniform(-1, 1, shape)
    x = np.where(centre == 0, 1, centre)[:, None] * 10**decades
    x *= np.where(rng.random(shape) < 0.15, -1, 1)
    x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
    is_inside = (low < x) & (x < high)
    is_even = np.isfinite(high - low) & (~is_inside | (rng.random(_SCATTERED) < 0.7))
    x = np.where(is_even, low + (high - low) * rng.random(shape), x)
    for axes, prior in parameters.priors:
        if prior.has_unit_map:
            x[axes] = prior.from_unit(rng.uniform(1e-4, 1 - 1e-4, shape)[axes]).points
    return np.asarray(np.clip(x, low, high))
