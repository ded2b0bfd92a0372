"""`load` on checkpoints, those of the first release included."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam

STORED = Path(__file__).parents[1] / "results" / "stored"
OLD = STORED / "v1" / "checkpoints"
RELEASED = json.loads((OLD / "results.json").read_text())
run = runpy.run_path(str(STORED / "calls.py"))["run"]
TRUTHS = {
    "auto": 1 / 4,
    "auto-average": 3,
    "sobol": [1 / 3, 1 / 3],
    "long": 1 / 4,
    "tolerance": 1 / 3,
    "control": np.e - 1,
    "log": np.log(np.e - 1) - 2000,
    "ratio": 1e6 + 2,
    "quantiles": 1.5,
    "chains": 1,
    "replicate": 1 / 2,
    "evidence": np.log(np.sqrt(np.pi / 50) / 6) - 700,
}
ADAPTING = ("auto", "auto-average", "chains", "evidence")


@pytest.mark.parametrize("name", TRUTHS)
def test_an_old_checkpoint_gives_its_estimate(name):
    finished, cut = (ulam.load(OLD / f"{name}-{end}.json") for end in ("finished", "unfinished"))
    value, stderr = np.array(RELEASED[name])
    if name != "evidence":
        assert finished.value == pytest.approx(value, rel=1e-13) and not finished.warnings
        assert finished.stderr == pytest.approx(stderr, rel=1e-6)
    for result in (finished, cut):
        assert_right(result, TRUTHS[name], within=1 if name == "evidence" else 2 * stderr)
    assert cut.n < finished.n and "unfinished" in codes(cut) - codes(finished)


@pytest.mark.parametrize("name", [name for name in TRUTHS if name not in ADAPTING])
def test_an_old_checkpoint_of_a_sampler_that_does_not_adapt_resumes(name, tmp_path):
    path = shutil.copy(OLD / f"{name}-unfinished.json", tmp_path)
    result, points = run(name, path)
    value, stderr = np.array(RELEASED[name])
    assert np.all(np.abs(result.value - value) < 1e-4 * stderr)
    assert points < 0.9 * run(name, None)[1] and len([*tmp_path.iterdir()]) == 1
    assert np.all(run(name, path)[0].value == result.value)
    assert np.all(ulam.load(path).value == result.value)


@pytest.mark.parametrize("name", ADAPTING)
def test_an_old_checkpoint_of_an_adaptive_run_is_finished_or_kept(name, tmp_path):
    path = Path(shutil.copy(OLD / f"{name}-unfinished.json", tmp_path))
    stored = ulam.load(path)
    result = run(name, path)[0]
    assert_right(result, TRUTHS[name], within=0.05)
    for kept in tmp_path.glob("*.old"):
        assert ulam.load(kept).value == stored.value
        assert result.to_dict() == run(name, None)[0].to_dict()


def test_old_draws_and_studies(tmp_path):
    draws, fit, study = (
        ulam.load(OLD / f"{name}-unfinished.json") for name in ("sample", "fit", "compare")
    )
    assert draws.points.shape == (2, 350) and "unfinished" in codes(draws)
    assert draws.points @ draws.weights == pytest.approx([0.582, 0.5], abs=0.05)
    assert fit.chains.shape[2] == 1 and fit.points.mean() == pytest.approx(2, abs=0.03)
    resumed = run("sample", shutil.copy(OLD / "sample-unfinished.json", tmp_path))[0]
    assert (resumed.points == ulam.load(OLD / "sample-finished.json").points).all()
    whole = run("compare", shutil.copy(OLD / "compare-unfinished.json", tmp_path))[0]
    assert study.cells[0].result is None and "not come to" in str(study)
    for cell, final in zip(study.cells[1:], whole.cells[1:], strict=True):
        assert (cell.n, cell.seed, cell.result.value) == (final.n, final.seed, final.result.value)


@pytest.mark.parametrize("name", ["auto", "sobol", "chains", "replicate", "evidence"])
def test_a_new_checkpoint_gives_the_estimate_so_far_and_then_the_result(name, tmp_path):
    path, points = tmp_path / "run.json", run(name, None)[1]
    with pytest.raises(KeyboardInterrupt):
        run(name, path, 0.9 * points)
    so_far = ulam.load(path)
    assert_right(so_far, TRUTHS[name], within=0.06)
    result, loaded = run(name, path)[0], ulam.load(path)
    assert "unfinished" in codes(so_far) and so_far.n < result.n == loaded.n
    np.testing.assert_equal(loaded.interval(), result.interval())
    assert loaded.warnings == result.warnings


def test_names_and_shapes_come_back(tmp_path):
    def f(x):
        return {"wave": np.exp(1j * x), "pair": [x, x * x]}

    result = ulam.integrate(f, (0, 1), n=4096, seed=1, checkpoint=tmp_path / "run.json")
    np.testing.assert_equal(ulam.load(tmp_path / "run.json").value, result.value)


def test_a_checkpoint_with_no_estimate_yet_says_so(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run("replicate", tmp_path / "run.json", 0)
    with pytest.raises(ulam.UlamError, match="no estimate; repeat the call"):
        ulam.load(tmp_path / "run.json")


def test_a_finished_study_keeps_the_warnings_of_its_replay(tmp_path):
    def ignores_its_stream(stream, scale=1):
        return scale * np.random.random()

    paths = tmp_path / "replicate.json", tmp_path / "simulate.json"
    quietly(ulam.replicate, ignores_its_stream, 50, seed=1, checkpoint=paths[0])
    quietly(
        ulam.simulate, ignores_its_stream, {"scale": [1, 2]}, replicates=50, checkpoint=paths[1]
    )
    for result in (ulam.load(paths[0]), *(cell.result for cell in ulam.load(paths[1]).cells)):
        assert "outside_randomness" in [warning.code for warning in result.warnings]
