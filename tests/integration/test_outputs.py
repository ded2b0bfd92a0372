import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam

SMALL = {"sampler": "sobol", "n": 2**12, "seed": 1}


def mixed(x):
    return {"a": x, "b": [[x**2, x**3]], "turn": np.exp(1j * x), "hit": x > 0.25, 7: 2}


TRUTHS = {"a": 0.5, "b": [[1 / 3, 1 / 4]], "turn": 1j - 1j * np.exp(1j), "hit": 0.75, 7: 2}


@pytest.mark.parametrize("vectorized", [None, False])
def test_a_dict_gives_an_estimate_for_each_entry(vectorized, tmp_path):
    result = ulam.integrate(mixed, (0, 1), vectorized=vectorized, **SMALL)
    assert isinstance(result, ulam.NamedEstimates)
    assert list(result) == list(TRUTHS)
    for key, truth in TRUTHS.items():
        assert_right(result[key], truth, within=2e-3)
        assert np.shape(result[key].value) == np.shape(result[key].interval()[0]) == np.shape(truth)
    assert isinstance(result["a"].value, float)
    assert result.cov.shape == (7, 7)
    assert result.cov[5, 5] == pytest.approx(result["hit"].stderr ** 2)
    result.save(tmp_path / "named.json")
    assert ulam.load(tmp_path / "named.json").to_dict() == result.to_dict()


def test_a_dict_gives_what_the_list_gives_on_any_workers():
    named = ulam.expect(lambda x: {"a": x, "b": x * x}, st.gamma(3), n_jobs=2, **SMALL)
    plain = ulam.expect(lambda x: [x, x * x], st.gamma(3), n_jobs=1, **SMALL)
    assert list(named.value.values()) == plain.value.tolist()
    assert np.array_equal(named.cov, plain.cov)


def test_a_function_may_fill_the_same_dict_each_time():
    held = {}

    def refill(x):
        held["root"] = math.sqrt(x)
        return held

    assert_right(
        ulam.integrate(refill, (0, 1), vectorized=False, **SMALL)["root"], 2 / 3, within=1e-3
    )


def test_a_warning_goes_to_its_own_entry():
    result = quietly(ulam.integrate, lambda x: {"fine": x, "never": [x, x > 2]}, (0, 1), **SMALL)
    assert result["fine"].reliable
    assert not result.reliable
    assert result.warnings[0].message.startswith("for 'never': in component 1: all 4,096 values")


@pytest.mark.parametrize(
    "f", [lambda x: {}, lambda x: {"a": x} if x > 0.5 else {"b": x}, lambda x: {"a": {"b": x}}]
)
def test_a_dict_must_keep_its_keys_and_hold_numbers(f):
    with pytest.raises(ulam.UlamError):
        ulam.integrate(f, (0, 1), **SMALL)


@pytest.mark.parametrize(
    ("f", "tolerance"),
    [
        (lambda x: [100 * x, x], {"atol": [1, 1e-3]}),
        (lambda x: [100 * x, x], {"rtol": np.array([0.02, 0.002])}),
        (lambda x: {"a": 100 * x, "b": x}, {"atol": [1, 1e-3]}),
        (lambda x: {"a": 100 * x, "b": x}, {"atol": {"b": 1e-3}, "rtol": {"a": 0.02}}),
    ],
)
def test_a_tolerance_for_each_component(f, tolerance):
    result = ulam.integrate(f, (0, 1), sampler="uniform", seed=1, **tolerance)
    # The second takes (1.96 / 1e-3)**2 / 12 points, and would take 1e4 times that of the first.
    assert 320_000 < result.n < 500_000


@pytest.mark.parametrize("atol", [[1e-3], [1e-3, 0], {"c": 1}, {"a": 1}, [1, "1"], [[1, 1], 1]])
def test_tolerances_must_fit_the_components(atol):
    with pytest.raises(ulam.UlamError, match="atol"):
        ulam.integrate(lambda x: {"a": x, "b": x}, (0, 1), atol=atol)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sin(x.astype("float32")),
        lambda x: np.sin(x.astype("float32")).astype(float),
        lambda x: np.sin(x).astype("float16"),
    ],
)
def test_an_error_bar_is_no_finer_than_the_values(f):
    result = quietly(ulam.integrate, f, (0, 1), sampler="sobol", rtol=1e-12, seed=1)
    assert_right(result, 1 - math.cos(1), within=1e-3)
    assert result.stderr > 1e-8
    assert result.n < 2**22
    assert "rounding" in result.warnings[0].message


def test_a_wrong_control_stops_a_run_to_a_tolerance():
    controls = [(lambda x: x, 0.6)]
    result = quietly(ulam.integrate, np.exp, (0, 1), controls=controls, rtol=1e-3, seed=1)
    assert codes(result) == {"control_mismatch", "tolerance_not_met"}
    assert result.n < 2**20


@pytest.mark.parametrize("chance", [0.003, 0.997])
def test_the_interval_of_a_probability_stays_within_its_range(chance):
    options = {"sampler": "uniform", "n": 1000, "seed": 3}
    for result, whole in (
        (quietly(ulam.expect, lambda x: x < chance, st.uniform(), **options), 1),
        (quietly(ulam.integrate, lambda x: x < 4 * chance, (0, 4), **options), 4),
        (quietly(ulam.replicate, lambda s: s.generator.random() < chance, 1000, seed=3), 1),
    ):
        low, high = result.interval(0.9999)
        assert 0 <= low < chance * whole < high <= whole


@pytest.mark.parametrize(("mean", "sd", "reach"), [(0, 1, 50), (100, 1, 50), (0, 0.01, 1)])
def test_underflow_in_a_tail_on_a_finite_range(mean, sd, reach):
    def entropy(x):
        p = st.norm.pdf(x, mean, sd)
        return -p * np.log(p)

    result = quietly(ulam.integrate, entropy, (mean - reach, mean + reach), **SMALL)
    assert_right(result, 1.4189385332 + math.log(sd), within=0.1)
    assert codes(result) == {"overflow"}


@pytest.mark.parametrize(
    "f", [lambda x: np.sqrt(1 - x * x), lambda x: np.where(x > 40, np.nan, np.abs(x) < 1)]
)
def test_a_nan_that_follows_no_fading_tail_is_an_error(f):
    with pytest.raises(ulam.UlamError, match="is nan at"):
        ulam.integrate(f, (-50, 50), **SMALL)


def test_overflow_is_judged_inside_the_region():
    def region(x):
        return (x <= 30) | (x >= 700)

    def f(x):
        assert region(x).all()
        return np.exp(x) * np.exp(-x * x)

    result = quietly(ulam.integrate, f, (0, np.inf), where=region, **SMALL)
    assert_right(result, 1.730234434, within=1e-2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ulam.integrate(lambda x: x, (0, 1), n=2**14),
        lambda: ulam.integrate(lambda x: 1e-200 * x, (0, 1), rtol=1e-3),
        lambda: ulam.expect(lambda x: x, st.exponnorm(2), n=2**14),
        lambda: ulam.expect(lambda x: x, ulam.Density(lambda x: -x * x), n=2**14),
        lambda: ulam.sample(ulam.Density(lambda x: -x * x), 4000),
        lambda: ulam.sample(st.poisson(3), 100).summary(),
        lambda: ulam.sample(ulam.Density(lambda x: -(x * x).sum(axis=0), dim=2), 4000),
        lambda: ulam.Importance(ulam.Density(lambda x: -x * x)),
        lambda: ulam.sample(st.norm(), 1000, sampler=ulam.Importance(st.norm(0, 60))).summary(),
        lambda: ulam.tune_proposal(lambda x: x > 4, st.norm(), st.norm, (0, 8), n=2000),
        lambda: ulam.evidence(lambda t: -50 * t * t, (-9, 9), n=2**16),
        lambda: ulam.replicate(lambda s: 1e-200 * s.generator.random(), 100),
        lambda: ulam.compare(lambda x: x, (0, 1), samplers=["uniform", "sobol"], n=1000, exact=0.5),
    ],
)
def test_numpy_may_be_set_to_raise(call):
    with np.errstate(all="raise"):
        assert "nan" not in str(quietly(call))


@pytest.mark.parametrize("f", [lambda x: x > 30, lambda x: np.exp(-((np.log1p(x) - 9) ** 2))])
def test_a_heavy_tail_of_weights_casts_no_doubt_on_the_mean(f):
    result = quietly(
        ulam.integrate, lambda x: f(x) * (x < 1e7), (0, np.inf), sampler="uniform", n=10**5, seed=1
    )
    assert "heavy_tail" in codes(result)
    assert "may not exist" not in str(result)
