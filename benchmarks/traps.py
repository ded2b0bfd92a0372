"""The cases of the calibration study: classroom problems, and traps for error bars."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from problems import Problem, gaussian, problems
from scipy import special, stats

import ulam


@dataclass
class Case:
    """`own` holds the options of a case that comes with its own sampler; peers skip those."""

    problem: Problem
    target: Any = None
    own: dict[str, Any] = field(default_factory=dict)


def unit(name, f, exact, dim=1, domain="cube"):
    return Case(Problem(name, dim, f, exact, domain))


def method(name, f, target, exact, **own):
    return Case(Problem(name, 1, f, exact), target, own)


def squares(x):
    return (x * x).sum(axis=0)


def ball_volume(dim):
    return math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)


def pole(order):
    exact = special.gammainc(1 - order, 1) * math.gamma(1 - order)
    return unit(f"x^-{order} e^-x", lambda x: x[0] ** -order * np.exp(-x[0]), exact)


def needle_on_rug(u):
    x, y, turn = 50 * u[0] - 25, 50 * u[1] - 25, np.pi * u[2]
    return 1.0 * (x * x + y * y + 0.25 + np.abs(x * np.cos(turn) + y * np.sin(turn)) <= 625)


def half_line(f):
    return lambda u: f(u[0] / (1 - u[0])) / (1 - u[0]) ** 2


def classroom():
    cosh = ulam.Density(lambda x: -np.logaddexp(x * x - 1, 1 - x * x) + math.log(2))
    decay = ulam.Density(lambda x: -x, (0, 4))
    bell = ulam.Density(lambda x: -((x - 3) ** 2) / 2, (0, 10))
    tail = special.ndtr(-3)
    return [
        unit("x²", lambda x: x[0] ** 2, 1 / 3),
        unit("quarter circle", lambda x: 4 * np.sqrt(1 - x[0] ** 2), math.pi),
        unit("unit disc", lambda x: 4.0 * (squares(2 * x - 1) <= 1), math.pi, 2),
        unit("needle on a rug", needle_on_rug, 0.7653994968, 3),
        unit("exp(-x²)", lambda x: np.exp(-(x[0] ** 2)), math.erf(1) * math.pi**0.5 / 2),
        unit("x^1.5 e^-x", half_line(lambda x: x**1.5 * np.exp(-x)), math.gamma(2.5)),
        unit("√x", lambda x: np.sqrt(x[0]), 2 / 3),
        unit("P(Z > 3)", lambda z: 1.0 * (z[0] > 3), tail, domain="normal"),
        unit("E[exp(Z/2)]", lambda z: np.exp(z[0] / 2), math.exp(1 / 8), domain="normal"),
        unit("dome", lambda x: np.sqrt(np.maximum(0, 1 - squares(x))), math.pi**2 / 32, 3),
        method(
            "hit-or-miss",
            lambda x: 4 * np.sqrt(1 - x * x),
            (0, 1),
            math.pi,
            sampler="hit-or-miss(4)",
        ),
        method(
            "importance",
            lambda z: z > 3,
            stats.norm(),
            tail,
            sampler=ulam.Importance(stats.expon(3)),
        ),
        method(
            "self-normalised", np.square, cosh, 1.044146316, sampler=ulam.Importance(stats.norm())
        ),
        method("rejection", np.square, cosh, 1.044146316, sampler=ulam.Rejection(stats.norm(), 6)),
        method("inversion", lambda x: x**1.5, stats.expon(), math.gamma(2.5), sampler="inversion"),
        method("metropolis", np.square, decay, 1.552223351, sampler="metropolis"),
        method("density", lambda x: x, bell, stats.truncnorm(-3, 7, loc=3).mean(), sampler="auto"),
        method(
            "control variate",
            lambda x: np.exp(-x * x),
            (0, 1),
            0.7468241328,
            sampler="uniform",
            controls=[(np.square, 1 / 3)],
        ),
    ]


def traps():
    far = stats.norm(116, 3.81).pdf
    one, other = (gaussian(np.full(6, at), 0.05**2 * np.eye(6)) for at in (0.3, 0.7))
    wide = gaussian(np.zeros(10), np.eye(10))
    return [
        unit("x^-0.8", lambda x: x[0] ** -0.8, 5.0),
        unit("(1-x)^-0.8", lambda x: (1 - x[0]) ** -0.8, 5.0),
        unit("1/x (diverges)", lambda x: 1 / x[0], math.inf),
        pole(0.5),
        pole(0.7),
        pole(0.9),
        unit("|x-0.3|^-0.6", lambda x: np.abs(x[0] - 0.3) ** -0.6, (0.3**0.4 + 0.7**0.4) / 0.4),
        unit("(x+y)^-1.5", lambda x: (x[0] + x[1]) ** -1.5, 8 - 4 * 2**0.5, 2),
        unit("E[T^-1/2]", lambda u: (-np.log1p(-u[0])) ** -0.5, math.pi**0.5),
        unit("20-ball", lambda x: 2.0**20 * (squares(2 * x - 1) <= 1), ball_volume(20), 20),
        unit("12-ball", lambda x: 2.0**12 * (squares(2 * x - 1) <= 1), ball_volume(12), 12),
        unit("P(Z > 8)", lambda z: 1.0 * (z[0] > 8), special.ndtr(-8), domain="normal"),
        unit("P(Z > 4)", lambda z: 1.0 * (z[0] > 4), special.ndtr(-4), domain="normal"),
        unit("P(|Z| > 4)", lambda z: 1.0 * (abs(z[0]) > 4), 2 * special.ndtr(-4), domain="normal"),
        unit("peak in 8-D", lambda x: np.exp(-400 * squares(x - 0.5)), (math.pi / 400) ** 4, 8),
        unit("N(116, 3.81²)", half_line(far), 1.0),
        unit("twin peaks in 6-D", lambda x: one(x) + other(x), 2 * special.ndtr(6) ** 6, 6),
        unit("product of 30", lambda x: (2 * x).prod(axis=0), 1.0, 30),
        unit("E[exp(4Z)]", lambda z: np.exp(4 * z[0]), math.exp(8), domain="normal"),
        unit("Gaussian on R^10", wide, 1.0, 10, "space"),
        unit("a step on a slope", lambda x: x[0] + (x[0] < 0.2137), 0.7137),
        unit("a step in 3-D", lambda x: x[1] + (x[0] < 0.2137), 0.7137, 3),
        method(
            "light proposal",
            lambda x: x,
            stats.expon(),
            1.0,
            sampler=ulam.Importance(stats.expon(scale=1 / 3)),
        ),
        method(
            "short proposal",
            lambda x: x,
            stats.expon(),
            1.0,
            sampler=ulam.Importance(stats.uniform(0, 5)),
        ),
        method(
            "short period",
            lambda x: x * x,
            (0, 1),
            1 / 3,
            sampler="uniform",
            rng=ulam.LCG(21, 1, 1024),
        ),
        method(
            "slow chains",
            np.square,
            stats.norm(),
            1.0,
            sampler=ulam.Metropolis(step=0.002, start=0, tune=False),
        ),
    ]


@cache
def cases(kind, draw):
    if kind == "traps":
        return traps()
    return classroom() if kind == "classroom" else list(map(Case, problems(draw)))
