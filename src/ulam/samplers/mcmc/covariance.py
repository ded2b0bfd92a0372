"""The covariance of an ensemble of states, and proposals built on it."""

from dataclasses import dataclass

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.random.stream import Stream

# On a normal target a random walk does best with steps of BEST_SCALE / √d standard deviations. It
# then accepts BEST_RATE_1D of them in one dimension, and BEST_RATE as d grows.
BEST_SCALE, BEST_RATE_1D, BEST_RATE = 2.4, 0.44, 0.234
# Beyond this, the noise that refits leave in the correlations adds up and ruins a right shape.
_MANY_DIMENSIONS = 40
# A correlation of this many standard errors is beyond chance, even among a million.
_SIGNIFICANT = 5.0


class RanOff(UlamValueError):
    """The chains left the range of floats."""


def refit(root: Floats, deviations: Floats, effective: float) -> Floats:
    """A triangular root of the covariance of `deviations`, worth `effective` independent points.

    The work is done in the coordinates of the old `root`, so that any condition number can be
    reached in steps, and what is mere noise there leaves the old shape as it is.
    """
    dim = len(root)
    z = np.linalg.inv(root) @ deviations
    radii = (z * z).sum(axis=0)
    usual = np.median(radii)
    if not usual > 0:
        return root
    if not np.abs(deviations).max() < 1e100:
        raise RanOff(
            f"the chains ran off to infinity in x[{np.abs(deviations).max(axis=1).argmax()}], so "
            "the density has no finite mass. Check that a log-density is a logarithm, or that the "
            "data of a fit bear on that parameter, or give bounds"
        )
    # A few far points of a heavy tail must not set the size.
    z *= np.sqrt(np.minimum(1, (4 + 30 / dim) * usual / np.maximum(radii, usual)))
    if dim > _MANY_DIMENSIONS:
        return _refit_in_many_dimensions(root, z)
    covariance = z @ z.T / z.shape[1]
    variances = np.diag(covariance) + 1e-8 * np.trace(covariance) / dim
    sizes = np.sqrt(variances)
    correlation = covariance / np.outer(sizes, sizes) - np.eye(dim)
    noise = dim * (dim - 1) / effective
    shrink = np.clip(noise / max((correlation**2).sum(), 1e-300), 1e-6, 1) / 2
    blended = np.eye(dim) + (1 - shrink) * correlation
    return np.asarray(root @ (sizes[:, None] * np.linalg.cholesky(blended)))


def _refit_in_many_dimensions(root: Floats, z: Floats) -> Floats:
    sizes, correlation, is_noise = _denoised(root @ z)
    if is_noise:
        return np.diag(sizes)
    sizes, correlation, _ = _denoised(z)
    strengths, axes = np.linalg.eigh(correlation)
    positive = (axes * np.maximum(strengths, 0.05)) @ axes.T
    return np.asarray(root @ (sizes[:, None] * np.linalg.cholesky(positive)))


def _denoised(z: Floats) -> tuple[Floats, Floats, bool]:
    """Standard deviations, correlations less their noise, and whether noise is all they were.

    Neighbouring columns come from different chains, so the two halves that they form show it.
    """
    dim, sizes = len(z), np.sqrt((z * z).mean(axis=1))
    sizes = np.where(sizes > 0, sizes, sizes.max())
    odd, even = (h @ h.T / h.shape[1] for h in (z[:, k::2] / sizes[:, None] for k in (0, 1)))
    found, error = (np.where(np.eye(dim), 0, each / 2) for each in (odd + even, odd - even))
    noise = (error**2).sum()
    is_clear = np.abs(found) > _SIGNIFICANT * np.sqrt(noise) / dim
    signal = 1 - noise / max((found[~is_clear] ** 2).sum(), 1e-300)
    # Under pure noise, `signal` has a standard deviation of about 3 / d.
    kept = signal if signal > 3 * 3 / dim else 0.0
    correlation = np.eye(dim) + found * np.where(is_clear, 1, kept)
    return sizes, correlation, not (kept or is_clear.any())


@dataclass(frozen=True)
class StudentT:
    """An independence proposal: draws from a Student-t fitted to the target.

    Leading axes of `centre` `(..., d, 1)` and `root` `(..., d, d)` hold several fits at once.
    """

    centre: Floats
    root: Floats
    inverse: Floats

    @classmethod
    def around(cls, centre: Floats, root: Floats) -> "StudentT":
        return cls(centre, root, np.linalg.inv(root))

    def propose(self, x: Floats, stream: Stream) -> tuple[Floats, Floats]:
        """New points, and the log-ratio of proposal densities that accepting them needs."""
        dim = x.shape[-2]
        dof = 6 + 2 * dim
        z = normal_like(x, stream)
        z *= np.sqrt(dof / stream.generator.chisquare(dof, x[..., :1, :].shape))
        old = self.inverse @ (x - self.centre)
        squares = [np.einsum("...dk,...dk->...k", each, each) for each in (z, old)]
        log_ratio = (dof + dim) / 2 * np.log((dof + squares[0]) / (dof + squares[1]))
        return self.centre + self.root @ z, log_ratio


def normal_like(x: Floats, stream: Stream) -> Floats:
    """Standard normal numbers shaped like `x`; successive ones are the coordinates of a point."""
    return np.asarray(stream.normal((*x.shape[:-2], x.shape[-1], x.shape[-2]))).swapaxes(-1, -2)
