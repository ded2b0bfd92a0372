import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from helpers import codes, quietly

import ulam

GRID = {"n": [4, 16], "sd": [1, 2.0]}


def run(fn, params, replicates=200, **options):
    return ulam.simulate(fn, params, replicates, **{"seed": 1, "n_jobs": 1} | options)


def estimators(stream, n, sd):
    x = sd * stream.normal(n)
    return {"variance": x.var(), "covered": abs(x.mean()) < 1.959964 * sd / n**0.5}


def truth(n, sd):
    return {"variance": sd**2}


def test_the_measures_and_their_errors():
    study = run(estimators, GRID, 2000, exact=truth, keep=True)
    assert isinstance(study, ulam.Study) and len(study.rows) == 8
    for cell, row, rate in zip(study, study.rows[::2], study.rows[1::2], strict=True):
        n, scale, values = row["n"], row["param_sd"] ** 2, cell.result.per_replicate["variance"]
        for name, error, exact in [
            ("bias", "stderr", -1 / n),
            ("sd", "sd_stderr", math.sqrt(2 * n - 2) / n),
            ("rms_error", "rms_error_stderr", math.sqrt(2 * n - 1) / n),
        ]:
            assert abs(row[name] - scale * exact) < 4 * row[error] < 0.1 * scale
        squares = (values - scale) ** 2
        assert row["rms_error"] == pytest.approx(squares.mean() ** 0.5)
        assert row["rms_error_stderr"] == pytest.approx(st.sem(squares) / 2 / row["rms_error"])
        spread = st.sem((values - values.mean()) ** 2) / 2 / row["sd"]
        assert row["sd_stderr"] == pytest.approx(spread, rel=0.01)
        assert abs(rate["value"] - 0.95) < 4 * rate["stderr"] < 0.025 and rate["bias"] is None
        assert (row["component"], row["rng"], row["replicates"], row["failed"]) == (
            "variance",
            "pcg64",
            2000,
            0,
        )


def test_a_seed_follows_from_the_labels():
    study = run(estimators, GRID)
    listed = [{"sd": 2, "n": 16}, {"n": 9, "sd": 1}]
    for params in (listed, pd.DataFrame(listed).astype({"sd": float})):
        assert run(estimators, params).cells[0].result.value == study.cells[3].result.value
    assert len({cell.seed for cell in study}) == 4
    alone = ulam.replicate(estimators, 200, args=(16, 2), seed=study.cells[3].seed)
    assert alone.value == study.cells[3].result.value
    assert run(estimators, GRID, n_jobs=2).to_dict() == study.to_dict()


def test_common_random_numbers():
    one, two = run(estimators, {"n": 4, "sd": [1, 2]}, common_random_numbers=True).rows[::2]
    assert two["value"] == 4 * one["value"]


def test_objects_as_parameters_get_labels():
    shifts = [lambda: 0, lambda: 10]
    study = run(
        lambda stream, shift, law: shift() + law.ppf(0.5) + stream.uniform() / 100,
        {"shift": shifts, "law": {"low": st.norm(), "high": st.norm(1)}},
        5,
    )
    found = {(row["shift"], row["law"]): round(row["value"]) for row in study.rows}
    assert found[("<lambda> #2", "high")] == 11 and found[("<lambda>", "low")] == 0


def test_a_series_names_its_rows_whatever_their_order():
    study = run(lambda stream, way: pd.Series({"a": 1, "b": 2})[::way], {"way": [1, -1]}, 5)
    assert {(row["component"], row["value"]) for row in study.rows} == {("a", 1), ("b", 2)}


def test_generators_are_compared():
    def triple(stream):
        x, y, z = stream.uniform(3)
        return {"on a plane": abs((9 * x - 6 * y + z + 0.5) % 1 - 0.5) < 0.01}

    study = quietly(run, triple, None, rngs=["pcg64", "randu"])
    assert study.generators_disagree and [row["rng"] for row in study.rows] == ["pcg64", "randu"]


def test_a_condition_that_always_fails_stops_early_and_spares_the_others(tmp_path):
    calls = Counter()

    def fn(stream, rate):
        calls[rate] += 1
        if stream.uniform() < rate:
            raise ValueError("<b>singular</b>")
        return stream.normal()

    with pytest.warns(ulam.UlamWarning, match="cell_failed|replicates_failed"):
        study = run(fn, {"rate": [1, 0.2, 0]}, 1000, on_error="record", exact=0)
    never, some, always = study.rows
    assert calls[1] == never["failed"] == 50 and never["value"] is None
    assert some["failed"] + some["replicates"] == 1000 and 150 < some["failed"] < 250
    assert always["failed"] == 0 and study.cells[2].result.reliable
    cell = study.cells[1]
    with pytest.raises(ValueError, match="singular"):
        fn(ulam.stream(cell.rng, cell.seed, replicate=cell.failures[-1].replicate), 0.2)
    study.save(tmp_path / "study.json")
    loaded = ulam.load(tmp_path / "study.json")
    assert loaded.rows == study.rows and str(loaded) == str(study)
    assert [c.failures for c in loaded] == [c.failures for c in study]
    assert "<b>" not in study._repr_html_() and "singular" in study.to_csv()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_names_its_condition_and_replicate(n_jobs):
    with pytest.raises(ZeroDivisionError, match="raised in replicate 7 of a=2"):
        run(lambda stream, a: 1 / ((a, stream.index) != (2, 7)), {"a": [1, 2, 3]}, n_jobs=n_jobs)


def test_a_checkpoint_takes_more_conditions_and_replicates(tmp_path):
    path, calls, limit = tmp_path / "study.json", Counter(), [math.inf]

    def fn(stream, a):
        calls[a] += 1
        limit[0] -= 1
        if limit[0] < 0:
            raise KeyboardInterrupt
        return a * stream.normal()

    limit[0] = 1000
    with pytest.raises(KeyboardInterrupt):
        run(fn, {"a": [1, 2, 5]}, 600, checkpoint=path)
    so_far = ulam.load(path)
    assert codes(so_far) == {"unfinished"} and sum(r["replicates"] for r in so_far.rows) == 1000
    limit[0] = 10**6
    run(fn, {"a": [1, 2, 5]}, 600, checkpoint=path)
    calls.clear()
    grown = run(fn, {"a": [3, 2, 1]}, 1100, checkpoint=path, seed=None, exact=0)
    assert 500 <= calls[1] == calls[2] < 540 and calls[3] >= 1100
    assert grown.rows == run(fn, {"a": [3, 2, 1]}, 1100, exact=0).rows == ulam.load(path).rows
    calls.clear()
    run(fn, {"a": 5}, 600, checkpoint=path)
    assert calls[5] < 30


def test_a_checkpoint_of_other_code_is_refused_and_other_values_are_not_mixed(tmp_path):
    def tail(limit, table):
        def fn(stream, table):
            return table[-1] + (stream.normal() > limit)

        return run(fn, {"table": [np.r_[np.zeros(50), table]]}, 500, checkpoint=tmp_path / "s.json")

    assert tail(2, 0).rows[0]["value"] < 1
    before = (tmp_path / "s.json").read_bytes()
    for table in (0, 5):
        with pytest.raises(ulam.UlamError, match="another run"):
            tail(1.9, table)
    assert (tmp_path / "s.json").read_bytes() == before
    assert tail(2, 5).rows[0]["value"] > 5


def test_stray_randomness_is_flagged_where_it_is():
    def fn(stream, stray):
        return np.random.normal() if stray else stream.normal()

    with pytest.warns(ulam.UlamWarning, match="outside_randomness: under stray=True"):
        sound, stray = run(fn, {"stray": [False, True]})
    assert sound.result.reliable and not stray.result.reliable


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"n": [4], "s": [1]}, {}, "unexpected keyword argument 's'"),
        ({"n": [], "sd": 1}, {}, "empty"),
        ({"n": [4, 4], "sd": 1}, {}, "twice"),
        ([4, 5], {}, "a dict of lists"),
        ({"n": range(1000), "sd": range(1000)}, {}, "limit"),
        (GRID, {"exact": {"varience": 1}}, "exact has the keys"),
        (GRID, {"exact": [1, 2]}, "exact has shape"),
        (GRID, {"exact": lambda n: 1}, "exact gets"),
    ],
)
def test_bad_arguments_fail_before_the_work(params, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        run(estimators, params, 10**9, **options)


def test_the_table_has_a_line_for_each_condition_and_marks_doubts():
    study = run(
        lambda stream, a: {"x": stream.normal(), "rare": stream.normal() > a}, {"a": [0, 9]}
    )
    _, heading, _, usual, never, *rest = str(study).splitlines()
    assert heading.split() == ["a", "x", "rare"] and "*" not in usual and never.endswith("0 ± 0 *")
    assert "no_hits, as for rare under a=9" in rest[1]
    assert [row["warnings"] for row in study.rows] == ["", "", "", "no_hits"]


def test_compare_names_the_entries_of_a_dict(tmp_path):
    study = ulam.compare(
        lambda x: {"mean": x, "powers": [x**2, x**3]},
        (0, 1),
        samplers="uniform",
        rngs=["pcg64", "sfc64"],
        n=1000,
        exact={"powers": [1 / 3, 1 / 4]},
        seed=1,
    )
    assert [row["component"] for row in study.rows[:3]] == ["mean", "powers[0]", "powers[1]"]
    assert abs(study.rows[2]["z"]) < 4 and study.generators_disagree is False
    study.save(tmp_path / "study.json")
    assert str(ulam.load(tmp_path / "study.json")) == str(study)
