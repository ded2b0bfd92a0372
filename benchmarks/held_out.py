"""More integrals from the nine families of practice.py. These had no part in shaping the method.

Each function gives one problem, and works out its value in closed form or by quadrature.
"""

import math
from functools import cache

import numpy as np
from practice import CALL, bw, in_ranges, path, squares
from problems import Problem, peaks
from scipy import integrate, optimize, special, stats

PI = math.pi


def quad(f, low, high, points=None):
    return integrate.quad(f, low, high, points=points, epsabs=0, epsrel=1e-12, limit=500)[0]


def legendre(order, low, high):
    nodes, weights = special.roots_legendre(order)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def tensor_rule(f, dim, nodes, weights):
    rest = np.indices([len(nodes)] * (dim - 1)).reshape(dim - 1, -1)
    points, shares = np.vstack([rest[:1] * 0.0, nodes[rest]]), weights[rest].prod(axis=0)
    total = 0.0
    for points[0], weight in zip(nodes, weights, strict=True):
        total += weight * (f(points) @ shares)
    return total


def unequal_peaks():
    centres = np.array([[0.25, 0.7, 0.4, 0.3, 0.65, 0.5], [0.7, 0.3, 0.6, 0.75, 0.35, 0.45]])
    return peaks("a: unequal peaks", centres, np.array([0.05, 0.09]), np.array([0.4, 0.6]))


def shell():
    def f(x):
        return np.exp(-0.5 * ((np.sqrt(squares(x - 0.5)) - 0.3) / 0.015) ** 2)

    return Problem("a: spherical shell", 3, f, 4 * PI * (2 * PI) ** 0.5 * 0.015 * (0.09 + 0.015**2))


def ridge():
    """exp(-100 |x - t|^2), integrated over t from 0.3 to 0.7 along the diagonal."""

    def f(x):
        t = x.mean(axis=0)
        along = special.erf(20 * (0.7 - t)) + special.erf(20 * (t - 0.3))
        return np.exp(-100 * squares(x - t)) * along * PI**0.5 / 40

    exact = quad(
        lambda t: ((math.erf(10 * t) + math.erf(10 - 10 * t)) * PI**0.5 / 20) ** 4, 0.3, 0.7
    )
    return Problem("a: diagonal ridge", 4, f, exact)


def cuba_3():
    exact = quad(lambda t: math.exp(-0.75 * t) * special.i0e(t) ** 3, 0, math.inf)
    return Problem("b: Cuba 3", 3, lambda x: 1 / (3.75 - np.cos(PI * x).sum(axis=0)), exact)


def cuba_4():
    exact = 0.875 + 2 * PI / 15 * 0.125**2.5
    return Problem("b: Cuba 4", 3, lambda x: np.abs(squares(x) - 0.125), exact)


def cuba_8():
    exact = quad(lambda s: s * s / 2 * math.exp(-s) / (math.exp(-s) + 1e-5) ** 0.5, 0, 80)
    return Problem("b: Cuba 8", 3, lambda x: (x.prod(axis=0) + 1e-5) ** -0.5, exact)


def triangle_loop():
    def f(x):
        return (1 - x[0]) / (1 - 3.9 * x[0] * (1 - x[0]) * x[1])

    return Problem("c: triangle near threshold", 2, f, 2 / 3.9 * math.asin(3.9**0.5 / 2) ** 2)


def drell_yan():
    def partons(a, b):
        return (a * b) ** -0.3 * (1 - a) ** 3 * (1 - b) ** 5

    def f(x):
        return partons(x[0], x[1]) * bw(x[0] * x[1], 0.2, 0.006) * (1 + (2 * x[2] - 1) ** 2)

    def at(tau):
        return bw(tau, 0.2, 0.006) * quad(
            lambda y: partons(math.exp(y), tau / math.exp(y)), math.log(tau), 0
        )

    return Problem("c: Drell-Yan", 3, f, 4 / 3 * quad(at, 0, 1, [0.03, 0.04, 0.05]))


def pair_production():
    def masses(a, b):
        return bw(a, 0.6, 0.01) * bw(b, 0.45, 0.02) * (1 - (a**0.5 + b**0.5) ** 2 / 4.2) ** 1.5

    def f(x):
        spins = 1 - 0.3 * (2 * x[2] - 1) * (2 * x[3] - 1)
        return masses(x[0], x[1]) * spins * (1 + 0.4 * x[0] * np.cos(2 * PI * x[4]))

    exact = quad(lambda a: quad(lambda b: masses(a, b), 0, 1, [0.45**2]), 0, 1, [0.36])
    return Problem("c: two unstable particles", 5, f, exact)


def one_factor_orthant(name, loadings, level):
    own = np.sqrt(1 - loadings**2)
    factor = np.linalg.cholesky(np.outer(loadings, loadings) + np.diag(own**2))
    exact = quad(
        lambda t: stats.norm.pdf(t) * special.ndtr((loadings * t - level) / own).prod(), -10, 12
    )
    return Problem(
        name, len(own), lambda z: 1.0 * (factor @ z > level).all(axis=0), exact, "normal"
    )


def wide_orthant():
    return one_factor_orthant("d: wide orthant", np.full(25, 0.55), 0)


def tail_orthant():
    return one_factor_orthant("d: unequal orthant", np.linspace(0.4, 0.9, 6), 1.5)


def autoregression():
    factor = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(12), range(12))))
    x, w = legendre(80, -1.5, 1.5)
    step = stats.norm.pdf(x, 0.7 * x[:, None], 0.51**0.5) * w
    exact = (stats.norm.pdf(x) * w @ np.linalg.matrix_power(step, 11)).sum()

    def f(z):
        return 1.0 * (np.abs(factor @ z) < 1.5).all(axis=0)

    return Problem("d: autoregression in a band", 12, f, exact, "normal")


def geometric_put():
    t = np.arange(1, 49) / 48
    mean, sd = CALL.drift * t.mean(), CALL.sigma * np.minimum.outer(t, t).mean() ** 0.5
    d = (math.log(0.95) - mean) / sd
    exact = 95 * special.ndtr(d) - 100 * math.exp(mean + sd**2 / 2) * special.ndtr(d - sd)

    def f(z):
        return np.maximum(95 - np.exp(np.log(path(z)).mean(axis=0)), 0)

    return Problem("e: geometric Asian put", 48, f, exact, "normal")


def digital_basket():
    sigmas = np.linspace(0.15, 0.4, 12)
    factor = sigmas[:, None] * np.linalg.cholesky(0.35 + 0.65 * np.eye(12))
    drifts = CALL.rate - sigmas**2 / 2

    def f(z):
        return 1.0 * (np.exp(drifts + (factor @ z).T).prod(axis=1) ** (1 / 12) > 1.15)

    exact = special.ndtr((drifts.mean() - math.log(1.15)) / np.linalg.norm(factor.mean(axis=0)))
    return Problem("e: digital basket", 12, f, exact, "normal")


def knock_out_put():
    dates = 24
    below, above = legendre(400, -2, 0), legendre(60, 0, math.log(1.12))
    x, w = np.hstack([below, above])
    move = stats.norm(CALL.drift / dates, CALL.sigma / dates**0.5).pdf
    reached = move(x) * w @ np.linalg.matrix_power(move(x - x[:, None]) * w, dates - 1)

    def f(z):
        s = path(z)
        return np.maximum(100 - s[-1], 0) * (s.max(axis=0) < 112)

    exact = reached @ np.maximum(100 - 100 * np.exp(x), 0)
    return Problem("e: up-and-out put", dates, f, exact, "normal")


def exponential_sum():
    def f(z):
        return 1.0 * (-special.log_ndtr(z).sum(axis=0) > 45)

    return Problem("f: sum of exponentials", 20, f, special.gammaincc(20, 45), "normal")


def paraboloid():
    exact = quad(lambda q: stats.chi2.pdf(q, 9) * special.ndtr(-3.2 - 0.08 * q), 0, 200)
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(10, 10)))[0]

    def f(z):
        y = axes @ z
        return 1.0 * (y[0] > 3.2 + 0.08 * squares(y[1:]))

    return Problem("f: convex limit state", 10, f, exact, "normal")


def series_system():
    normals = np.linalg.qr(np.random.default_rng(2).normal(size=(30, 3)))[0].T
    levels = np.array([3.7, 3.8, 4.0])

    def f(z):
        return 1.0 * (normals @ z > levels[:, None]).any(axis=0)

    return Problem("f: three failure modes", 30, f, 1 - special.ndtr(levels).prod(), "normal")


def exchange_integral():
    def f(x):
        a, b = (np.sqrt(squares(x[:2]) + (x[2] - centre) ** 2) for centre in (-1, 1))
        return np.exp(-a - b) / a / PI

    return Problem("g: exchange integral of H2+", 3, f, 3 * math.exp(-2), "space")


def watson():
    def f(x):
        return 1 / np.maximum(1 - np.cos(PI * x).prod(axis=0), 1e-16)

    return Problem("g: Watson's integral", 3, f, math.gamma(0.25) ** 4 / (4 * PI**3))


def anharmonic_paths():
    def action(a, b):
        return (a - b) ** 2 + a * a / 4 + a * a * a * a / 10

    x, w = legendre(120, -6, 6)
    exact = np.trace(np.linalg.matrix_power(np.exp(-action(x[:, None], x)) * w, 8))

    def f(q):
        return np.exp(-action(q, np.roll(q, 1, axis=0)).sum(axis=0))

    return Problem("g: anharmonic path integral", 8, f, exact, "space")


def piston():
    temperatures = (290, 296), (340, 360)

    def f(u):
        mass, area, start, spring, air, ambient, gas = in_ranges(
            u, (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), *temperatures
        )
        force, work = air * area + 19.62 * mass - spring * start / area, air * start * ambient / gas
        volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
        return 2 * PI * np.sqrt(mass / (spring + area**2 * work / volume**2))

    # By tensor_rule, whose orders 12 and 14 agree to 1e-12.
    return Problem("h: piston", 7, f, 0.462496236201)


def cantilever():
    def f(u):
        stiffness, x, y, w, t = in_ranges(
            u, (2.6e7, 3.2e7), (300, 700), (800, 1200), (2, 3), (3, 4.5)
        )
        return 4e6 / (stiffness * w * t) * np.hypot(y / t**2, x / w**2)

    return Problem("h: cantilever", 5, f, tensor_rule(f, 5, *legendre(14, 0, 1)))


def friedman():
    def f(x):
        return 10 * np.sin(PI * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]

    first = 10 * (np.euler_gamma + math.log(PI) - special.sici(PI)[1]) / PI
    return Problem("h: Friedman", 5, f, first + 5 / 3 + 7.5)


def logistic_regression():
    rng = np.random.default_rng(3)
    design = np.column_stack([np.ones(60), rng.normal(1, 1, 60), rng.normal(size=60)])
    signs = np.where(rng.random(60) < special.expit(design @ [-1, 1.2, 0.6]), 1, -1)
    signed = 4 * signs[:, None] * design

    def log_likelihood(z):
        return special.log_expit(signed @ z).sum(axis=0)

    def joint(z):
        return np.exp(log_likelihood(z) - squares(z) / 2) / (2 * PI) ** 1.5

    mode = optimize.minimize(lambda z: z @ z / 2 - log_likelihood(z), np.zeros(3)).x
    exact = tensor_rule(lambda z: joint(z + mode[:, None]), 3, *legendre(90, -1.3, 1.3))
    return Problem(
        "i: logistic regression", 3, lambda z: np.exp(log_likelihood(z)), exact, "normal"
    )


def poisson_rates():
    """Twelve counts with gamma priors, in the logarithms of the rates."""
    shapes = 1.5 + np.array([5.0, 1, 5, 14, 3, 19, 1, 0, 4, 22, 9, 2])
    rates = 0.8 + np.array([94.0, 16, 63, 126, 5.2, 31, 1.1, 1.1, 2.1, 10.5, 7, 0.6])

    def f(x):
        return np.exp(shapes @ x - rates @ np.exp(np.minimum(x, 600)))

    return Problem(
        "i: Poisson rates", 12, f, (special.gamma(shapes) / rates**shapes).prod(), "space"
    )


def unknown_variance():
    """Five coefficients and the logarithm of the variance, with a normal-inverse-gamma prior."""
    rng = np.random.default_rng(4)
    design = rng.normal(size=(15, 5)).cumsum(axis=1)
    data = design @ [2, -1, 0.5, 3, -2] + 0.7 * rng.normal(size=15)
    precision, shape = design.T @ design + np.eye(5) / 100, 2 + 15 / 2
    scale = 1 + (data @ data - data @ design @ np.linalg.solve(precision, design.T @ data)) / 2

    def f(x):
        misfit = 1 + (squares(data[:, None] - design @ x[1:]) + squares(x[1:]) / 100) / 2
        return np.exp(-(shape + 2.5) * x[0] - misfit * np.exp(np.minimum(-x[0], 500)))

    exact = math.gamma(shape) * scale**-shape * (2 * PI) ** 2.5 / np.linalg.det(precision) ** 0.5
    return Problem("i: unknown variance", 6, f, exact, "space")


@cache
def problems():
    makers = [
        *(unequal_peaks, shell, ridge, cuba_3, cuba_4, cuba_8),
        *(triangle_loop, drell_yan, pair_production),
        *(wide_orthant, tail_orthant, autoregression, geometric_put, digital_basket, knock_out_put),
        *(exponential_sum, paraboloid, series_system, exchange_integral, watson, anharmonic_paths),
        *(piston, cantilever, friedman, logistic_regression, poisson_rates, unknown_variance),
    ]
    return [make() for make in makers]
