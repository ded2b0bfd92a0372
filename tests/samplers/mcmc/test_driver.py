import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right

import ulam
from ulam import Density, Metropolis
from ulam.testing import check_sampler

KERNELS = ["metropolis", "gibbs", "tempering"]
NORMAL = Density(lambda x: -(x**2) / 2)
OPTIONS = {"seed": 1, "n_jobs": 1}


class Laplace(ulam.ChainSampler):
    def move(self, chains, stream):
        steps = chains.root @ stream.generator.laplace(size=chains.x.shape)
        return chains.accept(chains.x + chains.scale * steps, stream)


@pytest.mark.parametrize("kernel", [*KERNELS, Laplace()])
def test_a_kernel_leaves_a_skewed_dependent_target_invariant(kernel):
    # x[0] is Gamma(3), and x[1] is normal around it.
    target = Density(
        lambda x: 2 * np.log(x[0]) - x[0] - (x[1] - x[0]) ** 2 / 2, [(0, np.inf), (-np.inf, np.inf)]
    )
    result = ulam.expect(
        lambda x: [x[0], x[1], x[0] * x[1], x[0] < 1], target, sampler=kernel, n=60_000, **OPTIONS
    )
    assert_right(result, [3, 3, 12, 1 - 2.5 / np.e], within=[0.06, 0.06, 0.5, 0.005])


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_serves_discrete_and_continuous_coordinates_together(kernel):
    target = [st.poisson(1.5), st.bernoulli(0.3), st.norm(5, 0.1)]
    sampler = f"{kernel}(chains=32, warmup=200, thin=1)"
    result = ulam.expect(lambda x: [*x, x[0] == 0], target, sampler=sampler, n=16_000, **OPTIONS)
    assert_right(result, [1.5, 0.3, 5, np.exp(-1.5)], within=0.05)


@pytest.mark.parametrize("kernel", [Metropolis, ulam.Gibbs, ulam.Tempering])
def test_a_kernel_passes_the_conformance_kit(kernel):
    report = check_sampler(kernel(chains=48, warmup=60, thin=1), [(np.square, NORMAL, 1)])
    assert report.passed, str(report)


def test_bounds_stand_for_the_uniform_distribution():
    triangle = [(0, 1), (0, lambda x: x[0])]
    result = ulam.expect(lambda x: x, triangle, sampler="metropolis", n=30_000, **OPTIONS)
    assert_right(result, [2 / 3, 1 / 3], within=0.005)


def test_an_integral_is_refused():
    with pytest.raises(ulam.UlamError, match="use expect"):
        ulam.integrate(np.square, (0, 1), sampler="metropolis")


def test_chains_that_were_copied_in_warm_up_are_independent():
    draws = ulam.sample(NORMAL, 1 << 20, sampler="metropolis", **OPTIONS)
    first = draws.chains[:, 0, 0]
    assert len(first) >= 1024
    assert abs(np.corrcoef(first[:-64], first[64:])[0, 1]) < 0.12
    assert st.kstest(first, "norm").pvalue > 1e-3


def test_intervals_cover():
    results = [
        ulam.expect(np.square, NORMAL, sampler="metropolis", n=16_000, seed=seed, n_jobs=1)
        for seed in range(16)
    ]
    scores = np.array([(result.value - 1) / result.stderr for result in results])
    assert abs(scores.mean()) < 0.8 and 0.6 < scores.std() < 1.6


def test_a_tolerance_is_met_in_stages():
    result = ulam.expect(np.square, NORMAL, sampler="metropolis", atol=0.005, **OPTIONS)
    assert_right(result, 1, within=0.005 / 1.96)
    assert result.n < 10**7


def test_settings_are_honoured_and_left_unchanged():
    sampler = Metropolis(chains=6, warmup=333, thin=5)
    before = dict(vars(sampler))
    draws = ulam.sample(NORMAL, 6000, sampler=sampler, replicates=3, **OPTIONS)
    assert draws.chains.shape == (6, 1000, 1) and draws.diagnostics["warmup"] == 333
    assert draws.summary()["x"]["tau"] < 1.5
    assert vars(sampler) == before


def test_an_adapted_sampler_warms_up_again_on_another_target():
    sampler = ulam.expect(np.square, NORMAL, sampler="metropolis", n=10**4, **OPTIONS).sampler
    result = ulam.expect(lambda x: x, st.norm(1000, 0.01), sampler=sampler, n=10**4, **OPTIONS)
    assert_right(result, 1000, within=0.001)


@pytest.mark.parametrize(
    ("chains", "options", "message"),
    [(1, {}, "chains=1"), (6, {"replicates": 4}, "shared equally"), (None, {"n": 10}, "too small")],
)
def test_an_impossible_plan_is_named(chains, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.expect(np.square, NORMAL, sampler=Metropolis(chains=chains), **options)


def test_a_move_that_reports_nothing_is_blamed():
    class Silent(Laplace):
        def move(self, chains, stream):
            super().move(chains, stream)

    with pytest.raises(ulam.UlamError, match=r"Silent\.move must"):
        ulam.sample(NORMAL, 100, sampler=Silent())
