"""Models whose evidence is known, by a formula or by quadrature in one or two dimensions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.stats as st
from scipy.integrate import quad
from scipy.special import gammaln, logsumexp, ndtri


@dataclass
class Model:
    """`from_unit` is the prior as nested samplers take it, and `exact` is log Z."""

    name: str
    loglike: Callable
    prior: list
    from_unit: Callable
    exact: float


def log_normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def boxed(name, loglike, low, high, dim, log_integral):
    exact = log_integral - dim * np.log(high - low)
    return Model(name, loglike, [(low, high)] * dim, lambda u: low + (high - low) * u, exact)


def shells(dim):
    """Two thin spherical shells (Feroz and Hobson, 2008)."""

    def loglike(x):
        rest = (x[1:] ** 2).sum(axis=0)
        left, right = (np.sqrt((x[0] - centre) ** 2 + rest) for centre in (-3.5, 3.5))
        return np.logaddexp(log_normal(left, 2, 0.1), log_normal(right, 2, 0.1))

    log_area = np.log(2) + dim / 2 * np.log(np.pi) - gammaln(dim / 2)
    log_integral = np.log(2 * st.norm(2, 0.1).moment(dim - 1)) + log_area
    return boxed(f"Gaussian shells, d = {dim}", loglike, -6, 6, dim, log_integral)


def egg_box():
    def loglike(x):
        return (2 + np.cos(x[0] / 2) * np.cos(x[1] / 2)) ** 5

    side = 10 * np.pi
    grid = (np.arange(1000) + 0.5) / 1000 * side
    log_integral = logsumexp(loglike(np.meshgrid(grid, grid))) + 2 * np.log(side / 1000)
    return boxed("egg box", loglike, 0, side, 2, log_integral)


def log_gamma(dim):
    """Four modes, with long tails on one side (Beaujean and Caldwell, 2013)."""
    skewed = slice(2, dim // 2 + 1)

    def log_skewed(x, centre):
        return 30 * (x - centre) - np.exp(30 * (x - centre)) + np.log(30)

    def loglike(x):
        first = np.logaddexp(log_skewed(x[0], 1 / 3), log_skewed(x[0], 2 / 3))
        second = np.logaddexp(log_normal(x[1], 1 / 3, 1 / 30), log_normal(x[1], 2 / 3, 1 / 30))
        rest = log_normal(x[skewed.stop :], 2 / 3, 1 / 30).sum(axis=0)
        return first + second - np.log(4) + log_skewed(x[skewed], 2 / 3).sum(axis=0) + rest

    near, far = np.exp(-np.exp([-10.0, -20.0]))  # The mass above 0; none lies above 1.
    log_integral = np.log((near + far) / 2) + (dim // 2 - 1) * np.log(far)
    return boxed(f"LogGamma, d = {dim}", loglike, 0, 1, dim, log_integral)


def rosenbrock(dim):
    def loglike(x):
        return -(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)

    # Each factor joins two neighbours, so the integral is a product of matrices.
    nodes, weights = np.polynomial.legendre.leggauss(10)
    grid = (np.arange(-5, 5, 0.05)[:, None] + 0.025 * (1 + nodes)).ravel()
    weights = np.tile(0.025 * weights, 200)
    kernel, mass = np.exp(loglike(np.array(np.meshgrid(grid, grid)))), weights
    for _ in range(dim - 1):
        mass = weights * (kernel @ mass)
    return boxed(f"Rosenbrock, d = {dim}", loglike, -5, 5, dim, np.log(mass.sum()))


def regression(dim=10, size=50):
    """Correlated predictors, errors of 0.5, and priors N(0, 5²)."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(size, dim)) + rng.normal(size=(size, 1))
    y = design @ rng.normal(size=dim) + 0.5 * rng.normal(size=size)

    def loglike(b):
        return log_normal((design @ b).T, y, 0.5).sum(axis=-1)

    # Laplace's formula is exact here, and rounds less than the density of y would.
    precision = design.T @ design / 0.25 + np.eye(dim) / 25
    mode = np.linalg.solve(precision, design.T @ y / 0.25)
    exact = loglike(mode) + log_normal(mode, 0, 5).sum()
    exact -= np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    prior = [st.norm(0, 5)] * dim
    return Model(f"regression, d = {dim}", loglike, prior, lambda u: 5 * ndtri(u), exact)


def eight_schools():
    """The coaching experiments of Rubin (1981), in the non-centred form."""
    y, sd = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18.0]])

    def loglike(p):
        return log_normal((p[0] + p[1] * p[2:]).T, y, sd).sum(axis=-1)

    def from_unit(u):
        return np.array([5 * ndtri(u[0]), 5 * np.tan(np.pi / 2 * u[1]), *ndtri(u[2:])])

    def given(u):
        variances = sd**2 + (5 * np.tan(np.pi / 2 * u)) ** 2
        return st.multivariate_normal(cov=25 + np.diag(variances)).pdf(y)

    exact = np.log(quad(given, 0, 1, epsabs=0, epsrel=1e-10)[0])
    prior = [st.norm(0, 5), st.halfcauchy(0, 5), *[st.norm()] * 8]
    return Model("eight schools, d = 10", loglike, prior, from_unit, exact)


def models():
    return [
        *map(shells, (2, 10)),
        egg_box(),
        *map(log_gamma, (2, 10)),
        *map(rosenbrock, (2, 4, 8, 10)),
        regression(),
        eight_schools(),
    ]
