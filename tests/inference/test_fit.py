import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from helpers import codes, quietly
from scipy.optimize import curve_fit

import ulam

X = np.arange(10.0)
Y = np.array([0.22, 0.42, 6.67, 6.66, 8.01, 15.52, 12.67, 17.10, 18.15, 21.74])
DESIGN = np.column_stack([np.ones(10), X])
OPTIONS = {"n": 40_000, "seed": 1, "n_jobs": 1}


def line(x, a, b):
    return a + b * x


def assert_posterior(draws, mean, cov):
    sizes = np.sqrt(np.diag(cov))
    assert (draws.points.mean(axis=1) - mean) / sizes == pytest.approx(0, abs=0.04)
    assert (np.cov(draws.points) - cov) / np.outer(sizes, sizes) == pytest.approx(0, abs=0.06)


def linear_posterior(data_cov, prior_precision=0):
    weighted = DESIGN.T @ np.linalg.inv(data_cov)
    cov = np.linalg.inv(weighted @ DESIGN + prior_precision)
    return cov @ weighted @ Y, cov


def test_a_straight_line():
    draws = ulam.fit(line, list(X), list(Y), sigma=1.5, start=[-5, 10], seed=1)
    a, b = (draws.summary()[name] for name in "ab")
    assert abs(a["mean"] + 0.06982) < 4 * a["mcse"] < 0.02
    assert abs(b["mean"] - 2.39685) < 4 * b["mcse"] < 0.004
    assert (a["sd"], b["sd"], b["t"]) == pytest.approx((0.88163, 0.16514, 14.51), rel=0.015)
    assert (b["low"], b["high"]) == pytest.approx((2.0732, 2.7205), abs=0.01)
    assert np.corrcoef(draws.points)[0, 1] == pytest.approx(-0.8429, abs=0.006)
    assert list(draws.to_pandas()) == ["a", "b"] and "2.39" in str(draws)


def test_sigma_for_each_point_and_as_a_covariance():
    each = np.linspace(0.5, 3, 10)
    frame = pd.DataFrame({"x": X, "y": Y, "s": each}, index=range(50, 40, -1))
    draws = ulam.fit(line, frame.x, frame.y, sigma=frame.s, **OPTIONS)
    assert_posterior(draws, *linear_posterior(np.diag(each**2)))
    full = np.outer(each, each) * 0.7 ** np.abs(X - X[:, None])
    draws = quietly(ulam.fit, line, X, Y, sigma=full, **OPTIONS)
    assert_posterior(draws, *linear_posterior(full))


def test_an_unknown_sigma_gives_students_intervals():
    classical = st.linregress(X, Y)
    row = ulam.fit(line, X, Y, seed=1).summary()["b"]
    expected = st.t.interval(0.95, 8, classical.slope, classical.stderr)
    assert (row["low"], row["high"]) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("priors", "precisions"),
    [
        ({"b": st.norm(0, 0.2)}, [0, 25]),
        ([st.norm(0, 1), st.norm(0, 0.2)], [1, 25]),
        (st.multivariate_normal([0, 0], [1, 0.04]), [1, 25]),
    ],
)
def test_priors(priors, precisions):
    draws = quietly(ulam.fit, line, X, Y, sigma=1.5, priors=priors, **OPTIONS)
    assert "a prior is at odds" in draws.warnings[0].message
    assert_posterior(draws, *linear_posterior(2.25 * np.eye(10), np.diag(precisions)))


@pytest.mark.parametrize(
    "bounds", [{"a": (0, None)}, [(0, 50), (-50, 50)], (0, np.inf), ([0, 0], [50, 50])]
)
def test_bounds_cut_the_posterior(bounds):
    a = ulam.fit(line, X, Y, sigma=1.5, bounds=bounds, **OPTIONS).points[0]
    cut = st.truncnorm(0.06982 / 0.88163, np.inf, -0.06982, 0.88163)
    assert a.min() >= 0 and a.mean() == pytest.approx(cut.mean(), abs=0.025)


def test_a_badly_scaled_nonlinear_model_agrees_with_least_squares():
    def decay(t, height, rate, floor):
        return height * np.exp(-rate * t) + floor

    t = np.linspace(0, 5e6, 60)
    y = decay(t, 3e5, 1e-6, 40) + np.random.default_rng(0).normal(0, 20, 60)
    best, cov = curve_fit(decay, t, y, [3e5, 1e-6, 40], np.full(60, 20), absolute_sigma=True)
    assert_posterior(ulam.fit(decay, t, y, sigma=20, start=[1e3, 1e-7, 0], **OPTIONS), best, cov)


def test_the_width_of_a_peak_keeps_the_sign_of_its_start():
    def peak(x, height, width):
        return height * np.exp(-((x - 5) ** 2) / (2 * width**2))

    width = ulam.fit(peak, X, peak(X, 5, 1), sigma=0.2, start=[1, 2], **OPTIONS).points[1]
    assert width.min() > 0 and width.mean() == pytest.approx(1, abs=0.01)


def test_several_predictors_star_parameters_and_another_sampler():
    def plane(x, *c):
        return c[0] * x[0] + c[1] * x[1]

    draws = ulam.fit(plane, DESIGN.T, Y, 1.5, [0, 0], sampler="tempering", **OPTIONS)
    assert draws.names == ("c[0]", "c[1]")
    assert_posterior(draws, *linear_posterior(2.25 * np.eye(10)))


def test_a_model_that_does_not_broadcast_is_never_misread():
    def summed(x, a, b):
        return np.sum([a, b]) - b + b * x

    for model in (summed, lambda x, a, b: a + math.copysign(b, b) * x):
        sampler = ulam.Metropolis(warmup=150, thin=1)
        draws = quietly(ulam.fit, model, X, Y, sigma=1.5, n=4000, sampler=sampler, seed=1)
        assert codes(draws) == {"slow_integrand"}
        assert draws.points.mean(axis=1) == pytest.approx([-0.07, 2.397], abs=0.1)


def rise(x, b1, b2):
    return b1 * (1 - np.exp(-b2 * x))


def quick_fit(*args, **options):
    return quietly(ulam.fit, *args, n=4000, seed=1, n_jobs=1, **options)


def test_the_best_fit_of_a_line_is_the_textbook_one():
    mean, cov = linear_posterior(2.25 * np.eye(10))
    best = quick_fit(line, X, Y, 1.5).best
    assert list(best.values.values()) == pytest.approx(mean) and best.cov == pytest.approx(cov)
    assert (best.chi2, best.dof) == pytest.approx((((Y - DESIGN @ mean) ** 2).sum() / 2.25, 8))
    assert quick_fit(line, X, Y).best.stderr["b"] == pytest.approx(st.linregress(X, Y).stderr)


def test_with_priors_the_best_fit_is_the_mode():
    mean, cov = linear_posterior(2.25 * np.eye(10), np.diag([0, 25]))
    best = quick_fit(line, X, Y, 1.5, priors={"b": st.norm(0, 0.2)}).best
    assert list(best.values.values()) == pytest.approx(mean, rel=1e-4)
    assert best.cov == pytest.approx(cov, rel=1e-4)


@pytest.mark.parametrize("start", [None, [1]])
def test_a_frequency_is_found_among_many_local_minima(start):
    x = np.linspace(0, 100, 300)
    draws = quick_fit(lambda x, a: np.sin(a * x), x, np.sin(1.759 * x), 0.1, start)
    assert draws.reliable and draws.points.mean() == pytest.approx(1.759, abs=1e-4)


def test_parameters_of_far_apart_sizes_need_no_start():
    # Misra1a and its certified values, from NIST's Statistical Reference Datasets (Misra, 1978).
    x = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8]
    x += [378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0]
    y = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02]
    y += [44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78]
    draws = quick_fit(rise, x, y)
    assert draws.reliable
    assert list(draws.best.values.values()) == pytest.approx([238.94212918, 5.5015643181e-4])
    assert list(draws.best.stderr.values()) == pytest.approx([2.7070075241, 7.2668688436e-6])
    assert (draws.best.chi2, draws.best.dof) == (pytest.approx(0.12455138894), 12)


@pytest.mark.parametrize("sigma", [0.1, None])
def test_a_wrong_model_is_a_poor_fit(sigma):
    x = np.random.default_rng(0).uniform(0, 3, 60)
    noise = np.random.default_rng(1).normal(0, 0.1, 60)
    assert codes(quick_fit(line, x, x**2 + noise, sigma, [0, 1])) == {"poor_fit"}
    assert quick_fit(line, x, x + noise, sigma, [0, 1]).reliable


def test_a_plateau_is_named_and_the_best_fit_is_kept():
    # The set BoxBOD of NIST's Statistical Reference Datasets, from Box, Hunter and Hunter (1978).
    data = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]
    draws = quick_fit(rise, *data, start=[100, 0.75])
    assert draws.best.values == pytest.approx({"b1": 213.80940889, "b2": 0.54723748542})
    assert draws.best.stderr == pytest.approx({"b1": 12.354515176, "b2": 0.10455993237})
    assert "b2 from above:" in draws.warnings[0].message and not draws.reliable
    assert "unbounded_parameter" not in codes(quick_fit(rise, *data, bounds={"b2": (0.1, 3)}))


@pytest.mark.parametrize(
    ("model", "free"), [(lambda x, a, b: (a + b) * x, "a, b"), (lambda x, a, b: a * x, "b")]
)
def test_parameters_that_the_data_leave_free_are_named(model, free):
    draws = quick_fit(model, X, Y, 1.5)
    assert f"do not bound {free}:" in draws.warnings[0].message and not draws.reliable
    assert draws.best.stderr["b"] == np.inf
    assert quick_fit(model, X, Y, 1.5, priors={"b": st.norm()}).reliable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.where(X == 3, np.nan, Y)}, r"y\[3\] is NaN"),
        ({"x": pd.Series([1, None, *range(8)], dtype="Int64")}, r"x\[1\] is NaN"),
        ({"y": np.ma.masked_greater(Y, 21)}, r"y\[9\] is NaN"),
        ({"y": ["a"] * 10}, "y must hold real numbers"),
        ({"y": Y[:9]}, "x has length 10 but y has length 9"),
        ({"sigma": [1, 2]}, r"sigma has shape \(2,\)"),
        ({"sigma": X}, r"sigma\[0\] is 0"),
        ({"sigma": np.ones((10, 10))}, "not positive definite"),
        ({"sigma": np.tri(10)}, "not symmetric"),
        ({"sigma": None, "y": 1 + 2 * X}, "exactly"),
        ({"sigma": None, "x": X[:2], "y": Y[:2]}, "2 points cannot"),
        ({"start": [1, 2, 3]}, "start has 3"),
        ({"start": {"c": 1}}, "start names 'c'"),
        ({"start": [-1, 0], "bounds": {"a": (0, 1)}}, "a = -1 lies outside"),
        ({"bounds": {"a": (1, 0)}}, "bounds of a"),
        ({"bounds": ([-5, 0], [5, 10])}, "can be read as"),
        ({"priors": [(0, 1), None]}, "prior of a"),
        ({"priors": {"a": st.poisson(2)}}, "continuous"),
        ({"model": lambda x, a, b: np.sqrt(a) + b * x}, "model is NaN at a = -"),
        ({"model": lambda x, a, b: x[:3] * a}, "for each of the 10"),
        ({"model": lambda x, *p: x}, "no parameters"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.fit(**{"model": line, "x": X, "y": Y, "sigma": 1.5, **changes}, **OPTIONS)


def test_a_parameter_named_like_an_axis_of_arviz_is_kept():
    pytest.importorskip("arviz")
    x = np.arange(8.0)
    draws = quietly(
        ulam.fit, lambda x, draw, chain: draw + chain * x, x, 1 + 2 * x, sigma=0.1, n=2000, seed=1
    )
    posterior = draws.to_arviz().posterior
    assert float(posterior["draw_"].mean()) == pytest.approx(1, abs=0.05)
    assert float(posterior["chain_"].mean()) == pytest.approx(2, abs=0.05)


def test_a_saved_fit_keeps_its_best_fit(tmp_path):
    draws = quick_fit(lambda x, a, b: a * x, X, Y, 1.5)
    draws.save(tmp_path / "fit.json")
    loaded = ulam.load(tmp_path / "fit.json")
    assert str(loaded) == str(draws) and loaded.best.values == draws.best.values
