import csv
import io

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam


def circle(x):
    return 4 * np.sqrt(1 - x * x)


def compare(*args, **options):
    return ulam.compare(*args, **{"samplers": "uniform", "seed": 1, "n_jobs": 1} | options)


@pytest.fixture(scope="module")
def classroom():
    samplers = {"mean": "uniform", "hits": ulam.HitOrMiss(4), "sobol": "sobol"}
    return compare(circle, (0, 1), samplers=samplers, n=[2**10, 2**13, 2**16], exact=np.pi)


def test_variances_and_slopes_are_the_textbook_ones(classroom):
    assert len(classroom) == 9
    mean, hits, _ = (row for row in classroom.rows if row["n"] == 2**16)
    assert mean["stderr"] ** 2 * 2**16 == pytest.approx(0.797, rel=0.03)
    assert hits["stderr"] ** 2 * 2**16 == pytest.approx(2.697, rel=0.03)
    slopes = {row["sampler"]: row["slope"] for row in classroom.slopes}
    assert [slopes["mean"], slopes["hits"]] == pytest.approx([-0.5, -0.5], abs=0.03)
    assert slopes["sobol"] < -1
    assert classroom.generators_disagree is None and classroom.warnings == ()


def test_each_figure_follows_from_the_cells_result(classroom):
    for cell, row in zip(classroom, classroom.rows, strict=True):
        result = cell.result
        assert_right(result, np.pi, within=0.06, sigmas=6)
        assert row["efficiency"] == pytest.approx(1 / (result.stderr**2 * row["time"]))
        assert row["z"] == pytest.approx((result.value - np.pi) / result.stderr)
        assert row["rms_error"] == pytest.approx(
            np.mean((result.per_replicate - np.pi) ** 2) ** 0.5
        )
        assert row["spread_between"] == pytest.approx(result.per_replicate.std(ddof=1))


def test_a_cell_replays_alone_and_does_not_depend_on_its_neighbours(classroom):
    cell = classroom.cells[-1]
    assert (
        ulam.integrate(circle, (0, 1), sampler="sobol", n=cell.n, seed=cell.seed).value
        == cell.result.value
    )
    alone = compare(circle, (0, 1), samplers="sobol", n=[cell.n, 64], n_jobs=2).cells[0]
    assert alone.result.value == cell.result.value
    assert len({cell.seed for cell in classroom}) == 9


@pytest.mark.parametrize("sampler", ["uniform", "latin-hypercube"])
def test_coverage_is_near_its_level_and_falls_under_a_bias(sampler):
    options = {"samplers": sampler, "n": 300 * 64, "replicates": 300}
    (right,) = compare(lambda x: x, (0, 1), exact=0.5, **options).rows
    (wrong,) = compare(lambda x: x, (0, 1), exact=0.5 + 2 * right["spread_between"], **options).rows
    assert right["coverage"] == pytest.approx(0.95, abs=0.04)
    assert wrong["coverage"] == pytest.approx(0.48, abs=0.1) and wrong["z"] < -30


def test_parameters_are_crossed():
    study = compare(
        lambda x, a, n: a * x**n,
        (0, 1),
        n=4000,
        params={"a": [1, 2], "n": range(1, 3)},
        exact=lambda a, n: a / (n + 1),
    )
    assert [(row["a"], row["param_n"]) for row in study.rows] == [(1, 1), (1, 2), (2, 1), (2, 2)]
    assert all(abs(row["z"]) < 4.5 for row in study.rows)
    moments = compare(lambda x, k: x**k, st.expon(), samplers="sobol", n=2**14, args=[(1,), (2,)])
    assert [row["value"] for row in moments.rows] == pytest.approx([1, 2], abs=0.02)


def test_an_integrand_brings_its_target_and_exact_value():
    class Cube(ulam.Integrand):
        def __init__(self, dim):
            self.target, self.exact = [(0, 1)] * dim, 2.0**-dim

        def __call__(self, x):
            return x.prod(axis=0)

    study = compare(Cube, n=4000, params={"dim": [2, 3]})
    assert [cell.exact for cell in study] == [1 / 4, 1 / 8]
    assert all(abs(row["z"]) < 4.5 for row in study.rows)
    assert compare("quarter-circle", n=100).cells[0].exact is not None
    assert compare("quarter-circle", (0, 0.5), n=100).cells[0].exact is None


def test_budgets_may_come_from_logspace():
    assert [cell.n for cell in compare(circle, (0, 1), n=np.logspace(2, 3, 3))] == [100, 316, 1000]


def test_components_get_a_row_each():
    study = compare(lambda x: [x, 1j * x * x], (0, 1), n=4000, exact=[1 / 2, 1j / 3])
    assert [row["component"] for row in study.rows] == ["0", "1"]
    assert all(row["z"] < 4.5 and row["coverage"] > 0.7 for row in study.rows)


def test_a_poor_generator_is_exposed_without_the_exact_value():
    def study(rngs, seed=1):
        return compare(circle, (0, 1), samplers=ulam.HitOrMiss(4), rngs=rngs, n=10**5, seed=seed)

    with pytest.warns(ulam.UlamWarning, match="generators_disagree.*lcg"):
        exposed = study(["pcg64", "sfc64", "lcg"])
    assert exposed.generators_disagree and "disagree significantly" in str(exposed)
    for seed in range(8):
        sound = study(["pcg64", "sfc64", "pcg64"], seed)
        assert sound.generators_disagree is False and "generators agree" in str(sound)
        assert len({row["value"] for row in sound.rows}) > 1 and sound.cells[2].rng == "pcg64 #2"


def test_error_bars_in_doubt_are_no_evidence_against_a_generator():
    study = compare(lambda x: 1 / x, (0, 1), rngs=["pcg64", "sfc64"], n=10**4)
    assert study.generators_disagree is None
    assert "heavy_tail" in study.rows[0]["warnings"] and "warning heavy_tail" in str(study)


def test_a_failed_cell_is_reported_and_the_others_are_kept():
    def picky(x, a):
        if a == 2:
            raise KeyError("two")
        return x

    with pytest.warns(ulam.UlamWarning, match="a=2 failed, like 1 more: KeyError: 'two'"):
        study = compare(picky, (0, 1), n=[100, 200], params={"a": [1, 2]}, exact=0.5)
    assert [cell.result is None for cell in study] == [False, False, True, True]
    assert codes(study) == {"cell_failed"} and len(study.slopes) == 1
    assert study.to_pandas()["value"].isna().tolist() == [False, False, True, True]
    with pytest.raises(KeyError, match="two"):
        compare(picky, (0, 1), n=[100, 200], params={"a": 2})


def test_exports_keep_every_digit_and_keep_names_as_text(tmp_path):
    name = "=cmd|<script>alert(1)</script>"
    study = compare(circle, (0, 1), samplers={name: "uniform"}, n=100, exact=4)
    text = study.to_csv(tmp_path / "study.csv")
    assert (tmp_path / "study.csv").read_bytes().decode() == text
    (row,) = csv.DictReader(io.StringIO(text))
    assert row["sampler"] == f"'{name}" and float(row["bias"]) == study.rows[0]["bias"] < 0
    assert "<script>" not in study._repr_html_() and name in str(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samplers": ["uniform", "sobel"]}, "did you mean 'sobol'"),
        ({"rngs": []}, "rngs is empty"),
        ({"n": [100, 2.5]}, "2.5"),
        ({"params": [1, 2]}, "params must map"),
        ({"params": {"b": [1]}}, r"f\(x, b\)"),
        ({"exact": "pi"}, "exact must be"),
        ({"exact": [1, 2]}, r"exact has shape \(2,\)"),
    ],
)
def test_bad_arguments_fail_before_the_work(options, message):
    with pytest.raises(ulam.UlamError, match=message):
        quietly(compare, circle, (0, 1), **{"n": 10**12} | options)


def test_a_numpy_generator_supplies_the_seed():
    def value(seed):
        study = ulam.compare(np.cos, (0, 1), n=500, rngs=[np.random.default_rng(seed)])
        return study.cells[0].result.value

    assert value(1) == value(1) != value(2)
