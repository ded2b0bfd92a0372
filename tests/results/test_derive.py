import math

import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam


def paired(stream):
    x = stream.normal()
    return {"x": 1e9 + x, "y": 1e9 + x + stream.uniform(), "wave": np.exp(1j * x)}


@pytest.fixture(scope="module")
def result():
    return ulam.replicate(paired, 2000, seed=1, n_jobs=1, keep=True)


def test_a_paired_difference_has_the_error_of_the_differences(result):
    found, each = result.derive(lambda v: v["y"] - v["x"]), result.per_replicate
    assert found.stderr == pytest.approx(
        np.std(each["y"] - each["x"], ddof=1) / 2000**0.5, rel=1e-3
    )
    assert_right(found, 0.5, within=0.007)
    root = result.derive(lambda v: math.sqrt(v["y"] - v["x"]))
    assert root.stderr == pytest.approx(found.stderr / (2 * root.value), rel=1e-3)


def test_dicts_arrays_and_complex_numbers(result, tmp_path):
    found = result.derive(lambda v: {"size": abs(v["wave"]), "powers": v["wave"] ** np.r_[1, 2]})
    assert_right(found["size"], math.exp(-0.5), within=0.011)
    assert_right(found["powers"], np.exp([-0.5, -1]), within=0.025)
    assert found["powers"].stderr[0] == pytest.approx(result["wave"].stderr)
    assert found.derive(lambda v: v["size"]).stderr == pytest.approx(found["size"].stderr)
    found.save(tmp_path / "derived.json")
    assert ulam.load(tmp_path / "derived.json").to_dict() == found.to_dict()


def test_ratios_of_integrals_cover():
    hits = []
    for seed in range(150):
        options = {"sampler": "uniform", "n": 512, "seed": seed, "n_jobs": 1}
        both = ulam.integrate(lambda x: [x**3, x**2], (0, 1), **options)
        low, high = both.derive(lambda v: v[0] / v[1]).interval(0.8)
        hits.append(low < 0.75 < high)
    assert np.mean(hits) == pytest.approx(0.8, abs=0.09)


def test_a_logarithm_is_undone():
    log = ulam.integrate(lambda x: -x, (0, 1), log=True, sampler="uniform", n=4096, seed=1)
    found = log.derive(np.exp)
    assert found.stderr == pytest.approx(found.value * log.stderr)
    assert_right(found, 1 - math.exp(-1), within=0.003)


@pytest.mark.parametrize(
    "function", [lambda v: 1 / v, lambda v: v * v, lambda v: math.sqrt(abs(v))]
)
def test_a_function_that_is_not_straight_there_is_flagged(function):
    near_zero = ulam.replicate(lambda s: (-1) ** s.index + s.normal() / 10, 100, seed=1)
    with pytest.warns(ulam.UlamWarning, match="not_linear"):
        assert not near_zero.derive(function).reliable


def test_only_the_entries_that_are_used_pass_on_their_doubts():
    both = quietly(
        ulam.replicate, lambda s: {"rare": s.normal() > 8, "u": s.uniform()}, 300, seed=1
    )
    assert both.derive(lambda v: 2 * v["u"]).reliable
    rare = both.derive(lambda v: 1 - v["rare"])
    assert codes(rare) == {"no_hits"} and rare.interval() == pytest.approx((0.99, 1), abs=1e-4)


@pytest.mark.parametrize(
    ("function", "message"),
    [(3, "needs a function"), (lambda v: v["x"] > 0, "smooth"), (lambda v: np.log(-v["x"]), "nan")],
)
def test_bad_functions(result, function, message):
    with pytest.raises(ulam.UlamError, match=message):
        result.derive(function)
