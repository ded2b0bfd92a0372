"""Integrals with exact values. `problems(draw)` draws every parameter afresh from that seed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ulam_genz as genz
from scipy import special, stats


@dataclass
class Problem:
    """`f` takes `(dim, m)`. The domain is the unit "cube", all "space", or standard "normal"s."""

    name: str
    dim: int
    f: Callable[[Any], Any]
    exact: float
    domain: str = "cube"

    @cached_property
    def target(self):
        each = {"cube": (0, 1), "space": (-np.inf, np.inf), "normal": stats.norm()}[self.domain]
        return [each] * self.dim

    def on_cube(self, u):
        """The same integral over the unit cube, for peers that take nothing else."""
        if self.domain == "cube":
            return self.f(u)
        u = np.clip(u, 2.0**-40, 1 - 2.0**-40)
        if self.domain == "normal":
            return self.f(special.ndtri(u))
        # The substitution that the vegas tutorial gives for infinite ranges.
        x = np.tan(np.pi * (u - 0.5))
        return self.f(x) * (np.pi * (1 + x * x)).prod(axis=0)


def from_plugin(name, integrand, domain="cube"):
    return Problem(name, integrand.dim, integrand, integrand.exact, domain)


def gaussian(mean, covariance):
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    height = np.linalg.det(whiten) / (2 * np.pi) ** (len(mean) / 2)
    return lambda x: height * np.exp(-0.5 * ((whiten @ (x.T - mean).T) ** 2).sum(axis=0))


def tilted_covariance(rng, dim, longest, ratio):
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    return (axes * np.geomspace(longest, longest / ratio, dim) ** 2) @ axes.T


def peaks(name, centres, widths, masses):
    """Round Gaussian peaks, cut off by the cube."""
    dim = centres.shape[1]
    parts = [gaussian(c, w**2 * np.eye(dim)) for c, w in zip(centres, widths, strict=True)]
    inside = special.ndtr((1 - centres) / widths[:, None]) - special.ndtr(
        -centres / widths[:, None]
    )

    def f(x):
        return sum(mass * part(x) for mass, part in zip(masses, parts, strict=True))

    return Problem(name, dim, f, float(masses @ inside.prod(axis=1)))


def narrow_peak(rng, dim, width):
    centre = rng.uniform(0.2, 0.8, (1, dim))
    return peaks("narrow peak", centre, width * rng.uniform(0.8, 1.25, 1), np.ones(1))


def scattered_peaks(rng, dim, count):
    centres = rng.uniform(0.2, 0.8, (count, dim))
    widths, masses = rng.uniform(0.04, 0.07, count), rng.uniform(0.5, 1.5, count)
    return peaks(f"{count} scattered peaks", centres, widths, masses)


def correlated_peak(rng, dim, ratio):
    # Eight standard deviations from every face, so the cube holds all of it.
    covariance = tilted_covariance(rng, dim, rng.uniform(0.03, 0.045), ratio)
    return Problem("correlated peak", dim, gaussian(rng.uniform(0.37, 0.63, dim), covariance), 1.0)


def ball(rng, dim):
    radius = rng.uniform(0.3, 0.45)
    centre = rng.uniform(radius, 1 - radius, dim)
    volume = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * radius**dim
    return Problem("ball", dim, lambda x: 1.0 * (((x.T - centre) ** 2).sum(-1) < radius**2), volume)


def edge_singularities(rng, dim):
    """Π xᵢ^-aᵢ times a sum that keeps it from being a product."""
    a, b = rng.uniform(0.1, 0.45, dim), rng.uniform(0.5, 2, dim)
    exact = (1 + b @ ((1 - a) / (2 - a))) / (1 - a).prod()
    return Problem("edge poles", dim, lambda x: np.exp(-a @ np.log(x)) * (1 + b @ x), exact)


def gaussian_in_space(rng, dim):
    mean, covariance = rng.normal(size=dim), tilted_covariance(rng, dim, rng.uniform(1, 2), 3)
    density, exact = gaussian(mean, covariance), mean @ mean + np.trace(covariance)
    return Problem("moment on R^d", dim, lambda x: density(x) * (x * x).sum(axis=0), exact, "space")


def power_law_in_space(rng, dim):
    scale, power = rng.uniform(0.5, 2), dim / 2 + rng.uniform(2, 4)
    exact = (scale * math.pi) ** (dim / 2) * math.gamma(power - dim / 2) / math.gamma(power)
    return Problem(
        "power law on R^d", dim, lambda x: (1 + (x * x).sum(0) / scale) ** -power, exact, "space"
    )


def best_of_call(rng, dim):
    """A call on the best of independent stocks: no single direction explains it."""
    strike, volatility = rng.uniform(1, 1.3), rng.uniform(0.15, 0.35, dim)
    drift = -(volatility**2) / 2

    def some_above(level):
        return 1 - special.ndtr((math.log(level) - drift) / volatility).prod()

    def payoff(z):
        return np.maximum(np.exp((z.T * volatility + drift).max(axis=-1)) - strike, 0)

    from scipy.integrate import quad

    exact = quad(some_above, strike, 40, epsabs=0, epsrel=1e-12, limit=200, points=[2, 4])[0]
    return Problem("best-of call", dim, payoff, exact, "normal")


def asian_call(rng, dim):
    option = genz.AsianOption(dim, strike=rng.uniform(90, 115), volatility=rng.uniform(0.15, 0.4))
    return from_plugin("Asian call", option, "normal")


def problems(draw):
    rng = np.random.default_rng(draw)
    listed = [
        from_plugin(name, family(dim, seed=int(rng.integers(1 << 30))))
        for name, family in genz.FAMILIES.items()
        for dim in (4, 10)
    ]
    return [
        *listed,
        from_plugin("genz-oscillatory", genz.Oscillatory(2, seed=int(rng.integers(1 << 30)))),
        from_plugin("genz-corner-peak", genz.CornerPeak(32, seed=int(rng.integers(1 << 30)))),
        narrow_peak(rng, 2, 0.003),
        narrow_peak(rng, 8, 0.04),
        correlated_peak(rng, 2, 20),
        correlated_peak(rng, 4, 8),
        correlated_peak(rng, 8, 3),
        from_plugin("2 diagonal peaks", genz.DiagonalPeaks(4, 2, rng.uniform(0.08, 0.12))),
        from_plugin("3 diagonal peaks", genz.DiagonalPeaks(6, 3, rng.uniform(0.08, 0.12))),
        scattered_peaks(rng, 2, 5),
        scattered_peaks(rng, 4, 3),
        ball(rng, 2),
        ball(rng, 5),
        edge_singularities(rng, 2),
        edge_singularities(rng, 6),
        gaussian_in_space(rng, 4),
        power_law_in_space(rng, 3),
        from_plugin("Keister", genz.Keister(int(rng.integers(8, 11))), "normal"),
        asian_call(rng, 16),
        asian_call(rng, 32),
        best_of_call(rng, 5),
    ]
