import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from scipy.special import betaln, logsumexp, voigt_profile

import ulam
from ulam.inference.annealed import RealPath, Weighted
from ulam.inference.power_path import PowerPath
from ulam.inference.weight_checks import Checker

X = np.arange(10.0)[:, None]
Y = np.array([0.22, 0.42, 6.67, 6.66, 8.01, 15.52, 12.67, 17.10, 18.15, 21.74])[:, None]
OPTIONS = {"n": 100_000, "seed": 1, "n_jobs": 1}


def log_normal(x, mean=0, sd=1):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def line(a, b):
    return log_normal(Y, a + b * X, 1.5).sum(axis=0)


def two_modes(x):
    return np.logaddexp(
        log_normal(x, -6).sum(axis=0), np.log(3) + log_normal(x, 6, 0.3).sum(axis=0)
    )


def rosenbrock(x):
    return -(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)


@pytest.mark.parametrize(("sampler", "within"), [("auto", 1e-4), ("tempering", 0.06)])
def test_the_draws_are_from_the_posterior(sampler, within):
    result = ulam.evidence(lambda p: line(*p), [st.norm(0, 10)] * 2, sampler=sampler, **OPTIONS)
    design = np.hstack([X**0, X])
    exact = st.multivariate_normal(cov=100 * design @ design.T + 2.25 * np.eye(10)).logpdf(Y[:, 0])
    assert_right(result, exact, within=within)
    cov = np.linalg.inv(design.T @ design / 2.25 + np.eye(2) / 100)
    points, sizes = result.draws.points, np.sqrt(np.diag(cov))
    offsets = points.mean(axis=1) - cov @ design.T @ Y[:, 0] / 2.25
    assert offsets / sizes == pytest.approx(0, abs=0.12)
    assert points.std(axis=1) == pytest.approx(sizes, rel=0.1)
    assert result.draws.log_density == pytest.approx(
        line(*points) + log_normal(points, 0, 10).sum(axis=0)
    )
    assert result.draws.summary()["x[1]"]["mean"] == pytest.approx(2.4, abs=0.05)


def test_a_curved_ridge_with_a_minor_mode():
    result = quietly(ulam.evidence, rosenbrock, [(-5, 5)] * 8, n=600_000, seed=1, n_jobs=1)
    # The exact value is from quadrature, as in benchmarks/evidence_problems.py.
    assert result.value == pytest.approx(-33.7216, abs=min(4.5 * result.stderr, 0.01))
    assert (result.draws.points[0] < 0).mean() == pytest.approx(0.027, abs=0.012)


@pytest.mark.parametrize("share", [1e-4, 1e-2])
def test_mass_that_no_draw_has_reached_is_found_and_measured(share):
    # The posterior is the prior, but for `share` of it, which lies 7.5 sd out along the diagonal.
    # Draws from the prior would give that part weights far above n, and so never meet it.
    def loglike(x):
        return np.logaddexp(np.log1p(-share), np.log(share) + 3.75 * x.sum(axis=0) - 7.5**2 / 2)

    path, stream = PowerPath(loglike, [st.norm()] * 4, (), None), ulam.stream(seed=1)
    real, bulk = RealPath(path, path.target), stream.normal((4, 1000))
    annealed = Weighted(bulk, np.add(*real.evaluate(bulk, 0)), np.full(1000, -np.log(1000)))
    check = Checker(real, annealed, 10_000, 1 << 15, stream).check(real.plain)
    assert check.missed == pytest.approx(share, rel=0.3)


def test_ladders_that_have_not_equilibrated_say_so():
    result = quietly(
        ulam.evidence, rosenbrock, [(-5, 5)] * 8, sampler="tempering", seed=1, n_jobs=1
    )
    assert codes(result) == {"not_converged"}


@pytest.mark.parametrize("sampler", ["auto", "tempering"])
@pytest.mark.parametrize("floor", [-1e300, -1e30, -1e10])
def test_a_huge_negative_log_likelihood_is_a_likelihood_of_0(floor, sampler):
    def disc(x):
        return np.where((x**2).sum(axis=0) < 1, 0, floor)

    result = ulam.evidence(disc, [(-3, 3)] * 2, sampler=sampler, n=40_000, seed=1, n_jobs=1)
    assert_right(result, np.log(np.pi / 36), within=0.06)


def test_a_prior_with_no_map_from_the_cube_gets_ladders():
    class Normal:
        def rvs(self, size, random_state):
            return random_state.normal(size=(size, 2))

        def logpdf(self, x):
            return log_normal(np.asarray(x)).sum(axis=-1)

    result = ulam.evidence(lambda x: log_normal(x).sum(axis=0), Normal(), **OPTIONS)
    assert_right(result, -np.log(4 * np.pi), within=0.01)
    assert "ladders" in result.method["sampler"]["chosen"]


def test_a_line_with_and_without_its_intercept():
    full = ulam.evidence(lambda p: line(*p), [st.norm(0, 10)] * 2, sampler="tempering", **OPTIONS)
    assert_right(full, -26.38636, within=0.06)
    assert full.diagnostics["stepping_stones"] == pytest.approx(full.value, abs=0.03)
    parts = (full.diagnostics[key] for key in ("sampling_error", "discretisation_error"))
    assert full.stderr == pytest.approx(np.hypot(*parts))
    assert_right(
        ulam.evidence(lambda b: line(0, b), st.norm(0, 10), **OPTIONS), -23.956683725, within=1e-6
    )


@pytest.mark.parametrize(
    ("loglike", "prior", "exact"),
    [
        (two_modes, [(-20, 20)] * 2, np.log(4 / 1600)),
        (lambda x: np.where(x > 1, -x, -np.inf), st.expon(), -2 - np.log(2)),
        (lambda x: log_normal(x, 3), st.cauchy(), np.log(voigt_profile(3, 1, 1))),
        (lambda x: log_normal(x, 0, 1e-4) - 1e6, st.norm(0, 1e4), log_normal(0, 0, 1e4) - 1e6),
        (
            lambda p: 7 * np.log(p) + 3 * np.log1p(-p),
            st.beta(0.5, 0.5),
            betaln(7.5, 3.5) - betaln(0.5, 0.5),
        ),
        (
            lambda k: log_normal(k, 9),
            st.poisson(3),
            logsumexp(log_normal(np.arange(40), 9) + st.poisson(3).logpmf(np.arange(40))),
        ),
    ],
    ids=["two modes", "partly zero", "heavy prior", "vague prior", "singular prior", "discrete"],
)
@pytest.mark.parametrize(("sampler", "within"), [("auto", 0.002), ("tempering", 0.17)])
def test_awkward_models(loglike, prior, exact, sampler, within):
    assert_right(ulam.evidence(loglike, prior, sampler=sampler, **OPTIONS), exact, within=within)


def test_bounded_weights_are_not_charged_for_a_tail():
    for seed in range(6):
        result = ulam.evidence(lambda k: log_normal(k, 9), st.poisson(3), n=2**16, seed=seed)
        assert result.stderr < 1e-3


def test_a_posterior_that_the_first_transforms_miss_altogether():
    def loglike(x):
        return log_normal(x, 0.3, 0.1).sum(axis=0)

    result = quietly(ulam.evidence, loglike, [st.norm()] * 12, **OPTIONS | {"n": 60_000})
    assert result.value == pytest.approx(12 * log_normal(0.3, 0, 1.01**0.5), abs=0.03)
    assert result.stderr < 0.02


def test_a_constant_likelihood_is_its_own_evidence():
    result = ulam.evidence(lambda x: -3.0, st.norm(), n=20_000, seed=1)
    assert result.interval() == pytest.approx((-3, -3), abs=1e-9)


@pytest.mark.parametrize(("sampler", "least"), [("auto", 15_000), ("tempering", 29_000)])
def test_the_budget_counts_every_evaluation(sampler, least):
    sizes = []

    def loglike(x, sd):
        sizes.append(np.size(x))
        return log_normal(x, 0, sd)

    result = ulam.evidence(
        loglike, st.norm(), args=(0.1,), sampler=sampler, n=30_000, replicates=10, seed=1, n_jobs=1
    )
    assert least < result.n <= 30_000 and abs(sum(sizes) - result.n) < 100
    assert result.per_replicate.shape == (10,)
    assert result.per_replicate.mean() == pytest.approx(result.value, abs=result.stderr)


@pytest.mark.parametrize("sampler", ["auto", "tempering"])
def test_a_tolerance_is_met_or_reported(sampler):
    result = ulam.evidence(log_normal, (-30, 30), sampler=sampler, atol=0.01, seed=1, n_jobs=1)
    assert_right(result, -np.log(60), within=0.01 / 1.96)
    capped = quietly(
        ulam.evidence, log_normal, (-30, 30), sampler=sampler, atol=1e-17, n=30_000, seed=1
    )
    assert codes(capped) == {"tolerance_not_met"} and capped.n <= 30_000


@pytest.mark.parametrize("sampler", ["auto", "tempering"])
def test_workers_checkpoints_and_files_keep_every_bit(tmp_path, sampler):
    def run(**options):
        return ulam.evidence(
            lambda x: -(x**2), (-9, 9), sampler=sampler, n=30_000, seed=1, **options
        )

    first = run(n_jobs=1, checkpoint=tmp_path / "run.json")
    first.save(tmp_path / "result.json")
    others = (
        run(n_jobs=2),
        run(checkpoint=tmp_path / "run.json"),
        ulam.load(tmp_path / "result.json"),
    )
    assert all(other.interval() == first.interval() for other in others)
    assert all(np.array_equal(other.draws.points, first.draws.points) for other in others[:2])


@pytest.mark.parametrize(
    ("loglike", "prior", "options", "message"),
    [
        (np.log, st.norm(), {}, "log-likelihood is nan at x = -"),
        (lambda x: np.where(x > 9, 0, -np.inf), st.norm(), {}, "likelihood is 0 at all"),
        (log_normal, ulam.Density(log_normal), {}, "mass 1"),
        (log_normal, {"a": st.norm()}, {}, "by position"),
        (log_normal, (0, np.inf), {}, "no uniform distribution"),
        (log_normal, st.norm(0, 100), {"n": 500}, "raise n"),
        (log_normal, st.norm(), {"replicates": 1}, "at least 2"),
        (log_normal, st.norm(), {"sampler": "sobol"}, '"auto" or "tempering"'),
    ],
)
def test_bad_input_is_named(loglike, prior, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.evidence(loglike, prior, seed=1, **options)


def test_a_budget_too_small_for_ladders_still_gives_an_honest_result():
    result = quietly(ulam.evidence, rosenbrock, [(-5, 5)] * 4, n=30_000, seed=1, n_jobs=1)
    assert result.n <= 30_000 and result.value == pytest.approx(-15.1017, abs=0.3)
    assert not result.reliable or abs(result.value + 15.1017) < 4.5 * result.stderr
