"""Every sampler on every kind of target, output and generator works, or is refused clearly."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam

SAMPLERS = ulam.available("sampler")
GENERATORS = [name for name in ulam.available("rng") if name != "lcg"]


def triangle(x):
    return x[0]


# Each target with the mean and the mean square of its first coordinate, and its mass.
TARGETS = {
    "interval": ((1, 3), 2, 13 / 3, 2),
    "reversed box": ([(3, 1), (0, 1)], 2, 13 / 3, -2),
    "triangle": ([(0, 1), (0, triangle)], 2 / 3, 1 / 2, 1 / 2),
    "classic distribution": (st.norm(1, 0.5), 1, 1.25, 1),
    "newer distribution": (st.Uniform(a=1, b=3), 2, 13 / 3, 1),
    "discrete": (st.binom(8, 0.25), 2, 5.5, 1),
    "list": ([st.norm(1, 0.5), st.poisson(2)], 1, 1.25, 1),
    "multivariate normal": (st.multivariate_normal([1, 0], [[0.25, 0.1], [0.1, 1]]), 1, 1.25, 1),
    "multivariate t": (st.multivariate_t([1, 0], [[0.2, 0.1], [0.1, 1]], df=10), 1, 1.25, 1),
    "simplex": (st.dirichlet([2, 1, 1]), 0.5, 0.3, 1),
    "no map": (SimpleNamespace(rvs=st.dirichlet([2, 1, 1]).rvs), 0.5, 0.3, 1),
    "density": (ulam.Density(lambda x: np.log(x), (0, 3)), 2, 4.5, 4.5),
    "density in the plane": (
        ulam.Density(lambda x: -2 * ((x - 1) ** 2).sum(0), dim=2),
        1,
        1.25,
        math.pi / 2,
    ),
}


def first(x):
    return x if np.ndim(x) < 2 else x[0]


# Each output as a function of the first coordinate, and its mean from that mean and mean square.
OUTPUTS = {
    "scalar": (lambda x: x, lambda mean, square: mean, {}),
    "vector": (
        lambda x: [x, 1e40 * x * x],
        lambda mean, square: np.array([mean, 1e40 * square]),
        {},
    ),
    "complex": (lambda x: x + 1j * x * x, lambda mean, square: mean + 1j * square, {}),
    "log": (lambda x: np.log(1 + x * x) - 900, lambda mean, square: 1 + square, {"log": True}),
}

# What each sampler may refuse. Anything else must work.
NO_MAP = {"no map"}
UNBOUNDED = {
    "triangle",
    "classic distribution",
    "list",
    "multivariate normal",
    "multivariate t",
    "simplex",
    "density in the plane",
}
NOT_CONTINUOUS = {"discrete", "list", "simplex", "no map"}
MAY_REFUSE = {
    "auto": set(),
    "uniform": set(),
    "inversion": NO_MAP | {"density in the plane"},
    "importance": NOT_CONTINUOUS,
    "rejection": NO_MAP | UNBOUNDED | {"discrete"},
    **dict.fromkeys(["metropolis", "gibbs", "tempering"], NO_MAP | {"simplex"}),
    "mala": NOT_CONTINUOUS,
    "hmc": NOT_CONTINUOUS,
}
CHAINS = {"metropolis", "gibbs", "tempering", "mala", "hmc"}


def pairings():
    """All triples of sampler, target and output for the quick samplers; the rest take turns.

    A generator meets a sampler only through the stream, so generators take turns as well.
    """
    for row, sampler in enumerate(SAMPLERS):
        generators = itertools.cycle(GENERATORS[row:] + GENERATORS[:row])
        for column, target in enumerate(TARGETS):
            jobs = [(call, output) for output in OUTPUTS for call in ("expect", "integrate")]
            jobs.append(("sample", "scalar"))
            if sampler in CHAINS:
                turn = (row + column) % (len(OUTPUTS) + 1)
                jobs = [jobs[2 * turn], *[("integrate", "scalar")] * (TARGETS[target][3] != 1)]
            for call, output in jobs:
                yield sampler, target, call, output, next(generators)


def may_refuse(sampler, target, call, output):
    mass = TARGETS[target][3]
    return (
        target in MAY_REFUSE.get(sampler, NO_MAP)
        or (call == "integrate" and mass != 1 and sampler in CHAINS)
        or (call == "integrate" and mass < 0 and output == "log")
        or (sampler == "hit-or-miss" and (call == "sample" or output == "log"))
    )


@pytest.mark.parametrize(("sampler", "target", "call", "output", "rng"), list(pairings()))
def test_a_pairing(sampler, target, call, output, rng):
    spec, mean, square, mass = TARGETS[target]
    f, truth_of, extra = OUTPUTS[output]
    options = {"sampler": sampler, "rng": rng, "n": 4096, "seed": 1, "n_jobs": 1}
    try:
        if call == "sample":
            draws = quietly(ulam.sample, spec, **options)
        else:
            result = quietly(getattr(ulam, call), lambda x: f(first(x)), spec, **options, **extra)
    except ulam.UlamError as error:
        assert may_refuse(sampler, target, call, output), error
        assert any(word in str(error) for word in ("These can", "log=True", "sampler="))
        return
    if call == "sample":
        assert draws.points.shape[-1] == 4096
        found = np.average(first(draws.points), weights=draws.weights)
        assert found == pytest.approx(mean, abs=0.25 * math.sqrt(square - mean**2))
        return
    truth = truth_of(mean, square) * (mass if call == "integrate" else 1)
    truth, size = (math.log(truth) - 900, 1) if extra else (truth, np.abs(truth))
    # A thousand comparisons, some on a few replicates: each gets odds of a million to one.
    low, high = result.interval(1 - 1e-6)
    assert np.all(np.abs(result.value - truth) <= np.abs(high - low) / 2 + 1e-12 * size), result
    assert np.all(result.stderr < (0.3 if sampler == "hit-or-miss" else 0.12) * size), result
