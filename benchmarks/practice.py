"""Integrals from practice, in nine families. Each comes with its source and that of its value."""

import math
from math import pi
from types import SimpleNamespace

import numpy as np
from problems import Problem
from scipy.special import erf, ndtr, zeta

PROBLEMS = []


def _add(domain, name, dim, f, exact):
    PROBLEMS.append(Problem(name, dim, f, exact, domain))


def _failure(name, dim, g, exact):
    """The structure fails where `g`, a function of normal scores, is not positive."""
    _add("normal", name, dim, lambda z: 1.0 * (g(z) <= 0), exact)


def squares(x):
    return (x * x).sum(axis=0)


# (a) vegas and i-flow
def camel(x, a=0.2):
    return (
        0.5
        * (np.exp(-squares(x - 1 / 3) / a**2) + np.exp(-squares(x - 2 / 3) / a**2))
        / (a * pi**0.5) ** len(x)
    )


def circles(x):
    return sum(
        y**3 * np.exp(-250 * np.abs((y - 0.6) ** 2 + (t - 0.4) ** 2 - 0.0625))
        for t, y in (x, 1 - x)
    )


# i-flow (arXiv:2001.05486) camel; closed form in erf.
_add("cube", "a: camel", 16, camel, float((0.5 * (erf(1 / 0.6) + erf(2 / 0.6))) ** 16))
# Lepage 2020 (arXiv:2009.05112), three exponential peaks on the diagonal; 1-D quadrature of a
# Gaussian scale mixture.
_add(
    "cube",
    "a: three exponential peaks",
    8,
    lambda x: sum(np.exp(-50 * np.sqrt(squares(x - c))) for c in (0.23, 0.39, 0.74)),
    1.2546594310625642e-08,
)
# i-flow annulus; its area.
_add(
    "cube",
    "a: annulus",
    2,
    lambda x: 1.0 * (np.abs(np.sqrt(squares(x - 0.5)) - 0.325) < 0.125),
    pi * (0.45**2 - 0.2**2),
)
# i-flow entangled circles; polar quadrature (published: 0.0136848(1)).
_add("cube", "a: entangled circles", 2, circles, 0.013684776724938045)

# (b) Cuba's demo-c.c
# FUN 2; mpmath after integrating z and x in closed form.
_add(
    "cube",
    "b: Cuba 2",
    3,
    lambda x: np.cos(x[1]) * np.exp(x[2]) / ((x[0] + x[1]) ** 2 + 0.003),
    5.268520088375839,
)
# FUN 6; Li3(1 / (1 + 1e-10)) to first order.
_add(
    "cube",
    "b: Cuba 6",
    3,
    lambda x: 1 / (1 - x.prod(axis=0) + 1e-10),
    float(zeta(3) - 1e-10 * zeta(2)),
)
# FUN 7; closed form (third difference of |t|^3.5).
_add("cube", "b: Cuba 7", 3, lambda x: np.sqrt(np.abs(x[0] - x[1] - x[2])), (2**3.5 - 2) / 13.125)


# (c) Feynman parameters and phase space
def loop_box(t):
    ext, s, total = (0, 0, 0, 125.0**2), (130.0**2, -(130.0**2) / 2), 0
    for k in range(4):
        e = ext[k:] + ext[:k]
        form = 175.0**2 * (1 + t.sum(axis=0)) ** 2 - s[k % 2] * t[1] - s[1 - k % 2] * t[0] * t[2]
        total = (
            total
            + (form - e[0] * t[0] - e[1] * t[0] * t[1] - e[2] * t[1] * t[2] - e[3] * t[2]) ** -2.0
        )
    return total


def bw(s, m, g):
    return m * g / pi / ((s - m * m) ** 2 + (m * g) ** 2)


DALITZ = (
    (0.478, 0.0257),
    (0.546, 0.0023),
    (0.415, 0.08),
)  # K*, phi, rho: mass and width over the D0 mass
Z = (91.1876 / 125, 2.4952 / 125)


def dalitz(x):
    s12, s23 = x[0], (1 - x[0]) * x[1]
    return (1 - x[0]) * sum(
        bw(s, *r) for s, r in zip((s12, 1 - s12 - s23, s23), DALITZ, strict=True)
    )


def hzz_density(s1, s2, c1, c2):
    lam = np.maximum((1 - s1 - s2) ** 2 - 4 * s1 * s2, 0) * (np.sqrt(s1) + np.sqrt(s2) < 1)
    angles = (lam + 4 * s1 * s2) * 2.25 * (1 - c1**2) * (1 - c2**2) + 4.5 * s1 * s2 * (
        1 + c1**2
    ) * (1 + c2**2)
    return np.sqrt(lam) * angles * bw(s1, *Z) * bw(s2, *Z)


def hzz(x):
    top = (1 - np.sqrt(x[0])) ** 2
    return top * hzz_density(x[0], top * x[1], 2 * x[2] - 1, 2 * x[3] - 1)


# One-loop scalar box for gg -> gh, sector-decomposed; i-flow's published value (checked by Gauss-
# Legendre).
_add("cube", "c: box loop", 3, loop_box, 1.93696402386819321e-10)
# Dalitz plot, one Breit-Wigner in each of s12, s13, s23 (massless daughters); closed form.
_add(
    "cube",
    "c: Dalitz plot",
    2,
    dalitz,
    sum(
        (1 - m * m) / pi * (math.atan((1 - m * m) / (m * g)) + math.atan(m / g))
        - m * g / (2 * pi) * math.log(((1 - m * m) ** 2 + (m * g) ** 2) / (m**4 + (m * g) ** 2))
        for m, g in DALITZ
    ),
)
# H -> Z*Z* -> 4 leptons over both virtualities and both decay angles; nested adaptive quadrature.
_add("cube", "c: Higgs to four leptons", 4, hzz, 0.00032734806997548416)

# (d) normal orthants, as the indicator of L z
EQUI = np.linalg.cholesky(0.5 + 0.5 * np.eye(10))
# Equicorrelated 1/2, all above 2; 1-D quadrature over the common factor.
_add(
    "normal",
    "d: equicorrelated tail",
    10,
    lambda z: 1.0 * (EQUI @ z > 2).all(axis=0),
    5.6578560045811565e-05,
)
# Covariance min(i, j), all positive; Sparre Andersen's C(2n, n) / 4^n.
_add(
    "normal",
    "d: positive walk",
    20,
    lambda z: 1.0 * (np.cumsum(z, axis=0) > 0).all(axis=0),
    math.comb(40, 20) / 4**20,
)

# (e) finance: S0 = K = 100, r = 0.05, sigma = 0.2, T = 1
R, SIGMA = 0.05, 0.2
CALL = SimpleNamespace(rate=R, sigma=SIGMA, drift=R - SIGMA**2 / 2)
OWN = np.linspace(0.1, 0.35, 16)
BASKET = np.linalg.cholesky(0.15**2 + np.diag(OWN**2))
BASKET_DRIFT = R - (0.15**2 + OWN**2) / 2


def path(z):
    return 100 * np.exp(np.cumsum(CALL.drift / len(z) + SIGMA / len(z) ** 0.5 * z, axis=0))


def barrier(z):
    s = path(z)
    return math.exp(-R) * np.maximum(s[-1] - 100, 0) * (s.min(axis=0) > 90)


def lookback(z):
    s = path(z)
    return math.exp(-R) * (np.maximum(s.max(axis=0), 100) - s[-1])


ANNUITY = np.cumsum(1.007 ** -np.arange(360.0))[::-1]


def mortgage(z):
    rate = 0.007 * np.exp(np.cumsum(0.02 * z - 0.0002, axis=0))
    prepaid = 0.04 + 0.0222 * np.arctan(7 - 1500 * rate)
    cash = 1 + (prepaid.T * (ANNUITY - 1)).T
    left = np.cumprod((1 - prepaid[:-1]) / (1 + rate[:-1]), axis=0)
    return (cash[0] + (left * cash[1:]).sum(axis=0)) / 1.007


# Arithmetic Asian call, 64 dates; Carverhill-Clewlow density recursion.
_add(
    "normal",
    "e: Asian call",
    64,
    lambda z: math.exp(-R) * np.maximum(path(z).mean(axis=0) - 100, 0),
    5.836847620844235,
)
# Call on 16 one-factor stocks; FFT convolution of the 16 lognormals, Black-Scholes in the factor.
_add(
    "normal",
    "e: basket call",
    16,
    lambda z: (
        math.exp(-R) * np.maximum(100 * np.exp(BASKET_DRIFT) @ np.exp(BASKET @ z) / 16 - 100, 0)
    ),
    9.02280649113719,
)
# Down-and-out call, barrier 90, 32 dates; Gauss-Legendre backward recursion.
_add("normal", "e: barrier call", 32, barrier, 9.28873949548087)
# Floating-strike lookback put, 256 dates; Spitzer's identity.
_add("normal", "e: lookback put", 256, lookback, 13.47894717883802)
# Caflisch-Morokoff-Owen 1997 mortgage-backed security, nonlinear case; backward recursion on a
# grid.
_add("normal", "e: mortgage security", 360, mortgage, 130.71237538300184)


# (f) structural reliability
def branches(z):
    bend, along, across = 3 + 0.1 * (z[0] - z[1]) ** 2, (z[0] + z[1]) / 2**0.5, z[0] - z[1]
    return np.array([bend - along, bend + along, across + 7 / 2**0.5, 7 / 2**0.5 - across])


# Engelund-Rackwitz linear limit state; Phi(-beta).
_failure("f: linear, 1e-9", 10, lambda z: 6 - z.sum(axis=0) / 10**0.5, float(ndtr(-6)))
# The same; Phi(-beta).
_failure("f: linear, 1e-3", 100, lambda z: 3 - z.sum(axis=0) / 10, float(ndtr(-3)))
# The same; Phi(-beta).
_failure("f: linear, 1e-6", 100, lambda z: 4.75 - z.sum(axis=0) / 10, float(ndtr(-4.75)))
# Waarts' four-branch series system, k = 7; 1-D quadrature in rotated coordinates.
_failure("f: four branches", 2, lambda z: branches(z).min(axis=0), 0.0022227950661944393)
# Der Kiureghian-Dakessian 1998 parabola with two design points; 1-D quadrature.
_failure("f: parabola", 2, lambda z: 5 - z[1] - 0.5 * (z[0] - 0.1) ** 2, 0.003016311901309556)


# (g) physics
def helium(x):
    return np.exp(-4 * (np.sqrt(squares(x[:3])) + np.sqrt(squares(x[3:])))) / np.maximum(
        np.sqrt(squares(x[:3] - x[3:])), 1e-300
    )


def virial(u):
    a, b = 2 * u[:3] - 1, 2 * u[3:] - 1
    return 64 / 3 * ((squares(a) < 1) & (squares(b) < 1) & (squares(a - b) < 1))


# Helium electron repulsion; 5 pi^2 / 16^2.
_add("space", "g: helium", 6, helium, 5 * pi**2 / 256)
# Hard-sphere B3; 5 pi^2 / 18.
_add("cube", "g: third virial coefficient", 6, virial, 5 * pi**2 / 18)
# Box integral Delta_3(1); Robbins' constant.
_add(
    "cube",
    "g: Robbins' constant",
    6,
    lambda x: np.sqrt(squares(x[:3] - x[3:])),
    (4 + 17 * 2**0.5 - 6 * 3**0.5 - 7 * pi) / 105
    + math.log(1 + 2**0.5) / 5
    + 0.4 * math.log(2 + 3**0.5),
)
# Bailey-Borwein-Crandall Ising integral C_8; mpmath on 2^n / n! * int t K0(t)^n.
_add(
    "cube",
    "g: Ising C8",
    7,
    lambda x: (
        2 / (1 + np.cumprod(x, axis=0).sum(axis=0)) / (1 + np.cumprod(x[::-1], axis=0).sum(axis=0))
    ),
    0.6354840267591633,
)


# (h) engineering means over uniform ranges (Surjanovic-Bingham library)
def in_ranges(u, *pairs):
    return [a + (b - a) * each for each, (a, b) in zip(u, pairs, strict=True)]


def borehole(u):
    rw, r, tu, hu, tl, hl, length, kw = in_ranges(
        u,
        (0.05, 0.15),
        (100, 50000),
        (63070, 115600),
        (990, 1110),
        (63.1, 116),
        (700, 820),
        (1120, 1680),
        (9855, 12045),
    )
    log = np.log(r / rw)
    return 2 * pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def wing(u):
    sw, fuel, a, sweep, q, taper, tc, nz, w, paint = in_ranges(
        u,
        (150, 200),
        (220, 300),
        (6, 10),
        (-10, 10),
        (16, 45),
        (0.5, 1),
        (0.08, 0.18),
        (2.5, 6),
        (1700, 2500),
        (0.025, 0.08),
    )
    c = np.cos(sweep * pi / 180)
    return (
        0.036
        * sw**0.758
        * fuel**0.0035
        * (a / c**2) ** 0.6
        * q**0.006
        * taper**0.04
        * (100 * tc / c) ** -0.3
        * (nz * w) ** 0.49
        + sw * paint
    )


def otl(u):
    b1, b2, rf, c1, c2, beta = in_ranges(
        u, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    )
    k = beta * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * k + 11.35 * rf + 0.74 * rf * k / c1) / (k + rf)


# Tensor Gauss-Legendre, two orders agreeing.
_add("cube", "h: borehole", 8, borehole, 77.6513165205248)
# Product of 1-D quadratures.
_add("cube", "h: wing weight", 10, wing, 268.0752368317433)
# Tensor Gauss-Legendre, two orders agreeing.
_add("cube", "h: OTL circuit", 6, otl, 5.434054096164641)

# (i) Bayesian normalising constants
_i, _j = np.arange(50)[:, None], np.arange(10)
DESIGN = np.cumsum(np.sin(1.7 * (_i + 1) ** 1.3 * (_j + 1) + _j), axis=1) / np.sqrt(
    (_j + 1) / 2
)  # collinear columns
DATA = DESIGN @ np.cos(2.0 * _j) + 2**0.5 * np.sin(11.3 * np.arange(50) ** 1.5)
_GRAM, _XY, _COV = DESIGN.T @ DESIGN, DESIGN.T @ DATA, np.eye(50) + 25 * DESIGN @ DESIGN.T
SCHOOL_Y, SCHOOL_S = (
    np.array([28.0, 8, -3, 7, -1, 1, 18, 12]),
    np.array([15.0, 10, 16, 11, 9, 11, 10, 18]),
)
_T = np.linalg.cholesky(0.8 ** np.abs(_j[:5, None] - _j[:5]))
_TI = np.linalg.inv(_T)


def regression_log(z):
    b = 5 * z
    return -0.5 * (DATA @ DATA - 2 * _XY @ b + (b * (_GRAM @ b)).sum(axis=0)) - 25 * math.log(
        2 * pi
    )


def banana_log(x):
    return -0.5 * (x[0] ** 2 / 100 + (x[1] + 0.03 * (x[0] ** 2 - 100)) ** 2 + squares(x[2:]))


def student_log(x):
    return -4 * np.log1p(squares(_TI @ (x - 1)) / 3)


def schools_log(x):
    """Centred: mu ~ N(0, 5), tau = exp(x[1]) ~ half-Cauchy(5), theta ~ N(mu, tau)."""
    log_tau = np.clip(x[1], -200, 200)
    prior = (
        -(x[0] ** 2) / 50
        - np.logaddexp(0, 2 * (log_tau - math.log(5)))
        + log_tau
        + math.log(2 / (25 * pi))
    )
    fit = squares(((x[2:].T - SCHOOL_Y) / SCHOOL_S).T) + squares(x[2:] - x[0]) * np.exp(
        -2 * log_tau
    )
    return prior - fit / 2 - 8 * log_tau - np.log(SCHOOL_S).sum() - 8.5 * math.log(2 * pi)


# Linear regression, 50 points, 10 collinear coefficients with N(0, 5^2) priors; Gaussian closed
# form.
_add(
    "normal",
    "i: regression",
    10,
    lambda z: np.exp(regression_log(z)),
    math.exp(-0.5 * (DATA @ np.linalg.solve(_COV, DATA) + np.linalg.slogdet(2 * pi * _COV)[1])),
)
# Haario's twisted Gaussian, b = 0.03; the twist keeps volume, so 10 (2 pi)^4.
_add("space", "i: banana", 8, lambda x: np.exp(banana_log(x)), 10 * (2 * pi) ** 4)
# Student t, 3 degrees of freedom, AR(1) scale 0.8; closed form.
_add(
    "space",
    "i: Student t",
    5,
    lambda x: np.exp(student_log(x)),
    math.gamma(1.5) / math.gamma(4) * (3 * pi) ** 2.5 * float(np.diag(_T).prod()),
)
# Rubin's eight schools, centred (a funnel); Gaussian in mu and theta, then 1-D quadrature in tau.
_add("space", "i: eight schools", 10, lambda x: np.exp(schools_log(x)), 2.5214747525718495e-14)
