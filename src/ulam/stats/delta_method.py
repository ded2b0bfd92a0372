"""Ratios and control variates, as a linear correction of the integrand's rows."""

from dataclasses import dataclass

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats
from ulam.stats.moments import Moments, rescale


@dataclass(frozen=True)
class Linearised:
    """An estimate, and how it responds to the means of the rows.

    Near the observed means it moves by `(Δoutputs - slopes @ Δlinked) / mass`, in units of
    `2**exponent`. The linked rows are those after the outputs: controls, then a ratio's weight.
    """

    value: Floats
    exponent: Floats
    slopes: Floats
    mass: float
    moments: Moments

    @classmethod
    def of(cls, moments: Moments, outputs: int, known: Floats, ratio: bool) -> "Linearised":
        """Args: known: the true values of the controls."""
        mean, exponent, mass = moments.mean, moments.exponent, 1.0
        linked = len(mean) - outputs
        # Each row's part in the weight's variation, which the ratio takes out.
        shares = np.zeros((len(mean), linked))
        if ratio:
            mass = float(mean[-1])
            mean, exponent = mean / mass, exponent - exponent[-1]
            shares[:, -1] = mean
        value, slopes = mean[:outputs], shares[:outputs]
        if len(known):
            controls = slice(outputs, outputs + len(known))
            cross = moments.cross[:, -linked:]
            basis = np.eye(linked)[: len(known)] - shares[controls]
            against = (cross[:outputs] - slopes @ cross[outputs:]) @ basis.T
            among = basis @ cross[outputs:] @ basis.T
            # Scaled to unit variance, so that only a truly redundant control is dropped.
            sizes = np.sqrt(np.maximum(np.diag(among), 0))
            varies = sizes > 1e-13 * np.abs(moments.mean[controls]) * np.sqrt(moments.count)
            sizes = np.where(varies, sizes, np.inf)
            inverse = np.linalg.pinv(among / sizes / sizes[:, None], 1e-12, hermitian=True)
            coefficients = (against / sizes) @ inverse / sizes
            residuals = np.where(varies, mean[controls] - rescale(known, -exponent[controls]), 0)
            value, slopes = value - coefficients @ residuals, slopes + coefficients @ basis
        return cls(value, exponent[:outputs], slopes, mass, moments)

    def deviations(self, means: Floats) -> Floats:
        """How far from `value` the estimate lies for each set of row means, shape `(U, rows)`."""
        outputs, gaps = len(self.value), means - self.moments.mean
        if not self.slopes.size:
            return gaps
        return np.asarray((gaps[:, :outputs] - gaps[:, outputs:] @ self.slopes.T) / self.mass)

    def scatter(self) -> tuple[Floats, Floats | None]:
        """Sums of squares of the corrected terms, and of their products if those were kept."""
        moments, slopes, (outputs, linked) = self.moments, self.slopes, self.slopes.shape
        squares = moments.m2[:outputs]
        full = moments.cross.shape[1] == len(moments.mean)
        products = moments.cross[:outputs, :outputs] if full else None
        if linked:
            cross = moments.cross[:, -linked:]
            half = cross[:outputs] - slopes @ cross[outputs:] / 2
            # What the subtraction cannot resolve must not pass for a tiny variance.
            squares = np.maximum(squares - 2 * (half * slopes).sum(axis=1), 4 * EPSILON * squares)
            if products is not None:
                products = products - half @ slopes.T - slopes @ half.T
        scale = self.mass**-2
        return squares * scale, None if products is None else products * scale
