import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from scipy.special import betaln, logsumexp, voigt_profile

import ulam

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


def test_a_line_with_and_without_its_intercept():
    full = ulam.evidence(lambda p: line(*p), [st.norm(0, 10)] * 2, **OPTIONS)
    assert_right(full, -26.38636, within=0.06)
    assert full.diagnostics["stepping_stones"] == pytest.approx(full.value, abs=0.03)
    parts = (full.diagnostics[key] for key in ("sampling_error", "discretisation_error"))
    assert full.stderr == pytest.approx(np.hypot(*parts))
    assert_right(
        ulam.evidence(lambda b: line(0, b), st.norm(0, 10), **OPTIONS), -23.95668, within=0.05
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
def test_awkward_models(loglike, prior, exact):
    assert_right(ulam.evidence(loglike, prior, **OPTIONS), exact, within=0.17)


def test_a_constant_likelihood_is_its_own_evidence():
    result = ulam.evidence(lambda x: -3.0, st.norm(), n=20_000, seed=1)
    assert result.interval() == pytest.approx((-3, -3), abs=1e-9)


def test_the_budget_counts_every_evaluation():
    sizes = []

    def loglike(x, sd):
        sizes.append(np.size(x))
        return log_normal(x, 0, sd)

    result = ulam.evidence(
        loglike, st.norm(), args=(0.1,), n=30_000, replicates=10, seed=1, n_jobs=1
    )
    assert 29_000 < result.n <= 30_000 and 0 <= sum(sizes) - result.n < 30
    assert result.per_replicate.shape == (10,)
    assert result.per_replicate.mean() == pytest.approx(result.value, abs=result.stderr)


def test_a_tolerance_is_met_or_reported():
    result = ulam.evidence(log_normal, (-30, 30), atol=0.01, seed=1, n_jobs=1)
    assert_right(result, -np.log(60), within=0.01 / 1.96)
    capped = quietly(ulam.evidence, log_normal, (-30, 30), atol=1e-4, n=30_000, seed=1)
    assert codes(capped) == {"tolerance_not_met"} and capped.n <= 30_000


def test_workers_checkpoints_and_files_keep_every_bit(tmp_path):
    def run(**options):
        return ulam.evidence(lambda x: -(x**2), (-9, 9), n=30_000, seed=1, **options)

    first = run(n_jobs=1, checkpoint=tmp_path / "run.json")
    first.save(tmp_path / "result.json")
    others = (
        run(n_jobs=2),
        run(checkpoint=tmp_path / "run.json"),
        ulam.load(tmp_path / "result.json"),
    )
    assert all(other.interval() == first.interval() for other in others)


@pytest.mark.parametrize(
    ("loglike", "prior", "options", "message"),
    [
        (np.log, st.norm(), {}, "log-likelihood is nan at x = -"),
        (lambda x: np.where(x > 9, 0, -np.inf), st.norm(), {}, "likelihood is 0 at all"),
        (log_normal, ulam.Density(log_normal), {}, "mass 1"),
        (log_normal, (0, np.inf), {}, "no uniform distribution"),
        (log_normal, st.norm(0, 100), {"n": 500}, "raise n"),
        (log_normal, st.norm(), {"replicates": 1}, "at least 2"),
    ],
)
def test_bad_input_is_named(loglike, prior, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.evidence(loglike, prior, seed=1, **options)
