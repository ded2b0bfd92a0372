import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_right, quietly

import ulam

STORED = Path(__file__).parents[1] / "results" / "stored"
OPTIONS = {"n": 1000, "sampler": "uniform", "seed": 1}
RESULTS = {
    "scalar": lambda: ulam.integrate(np.cos, (0, 1), n=2**12),
    "complex matrix": lambda: ulam.integrate(lambda x: [[x, 1j * x], [x, x]], (0, 1), **OPTIONS),
    "log of zero": lambda: ulam.integrate(lambda x: x - np.inf, (0, 1), log=True, **OPTIONS),
    "no error bar": lambda: ulam.integrate(np.cos, (0, 1), n=64, sampler="sobol", replicates=1),
    "seed sequence": lambda: ulam.replicate(
        lambda rng: rng.normal(), 9, seed=np.random.SeedSequence()
    ),
    "named": lambda: ulam.replicate(lambda rng: {3: rng.normal(2), "$a": False}, 9, keep=True),
}


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_an_estimate_comes_back_exactly(make, tmp_path):
    result, path = quietly(make), tmp_path / "result.json"
    result.save(path)
    loaded = ulam.load(path)
    assert strict_json(path.read_text()) == result.to_dict() == loaded.to_dict()
    for name in ("value", "stderr", "cov", "per_replicate", "diagnostics", "warnings", "method"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    np.testing.assert_equal(loaded.interval(0.8), result.interval(0.8))
    assert type(loaded.value) is type(result.value) and str(loaded) == str(result)


def test_other_programs_find_plain_numbers():
    result = quietly(ulam.integrate, lambda x: [x, 0 * x], (0, 1), **OPTIONS)
    data = result.to_dict()
    assert data["value"] == result.value.tolist() and data["stderr"] == result.stderr.tolist()
    assert data["interval"][0][0] == result.interval()[0][0] and data["reliable"] is False
    assert data["warnings"] == [{"code": "no_hits", "message": result.warnings[0].message}]
    assert "$record" not in json.dumps(data)


def test_a_study_comes_back_exactly(tmp_path):
    samplers, f = ["uniform", ulam.HitOrMiss(0.1)], lambda x, a: a * x
    study = quietly(
        ulam.compare,
        f,
        (0, 1),
        samplers=samplers,
        n=[99, 999],
        params={"a": [1j, 0]},
        exact=lambda a: a / 2,
    )
    study.save(tmp_path / "study.json")
    loaded = ulam.load(tmp_path / "study.json")
    assert strict_json(study.to_json()) == loaded.to_dict()
    assert str(loaded) == str(study) and loaded.to_csv() == study.to_csv()


def test_files_of_the_first_format_still_open():
    estimate, named, study, audit = (
        ulam.load(STORED / "v1" / f"{name}.json")
        for name in ("estimate", "named", "study", "audit")
    )
    assert_right(estimate, [1 / 2, 1j / 3], within=0.01)
    assert estimate.interval()[0][0].real == pytest.approx(
        estimate.value[0].real - 1.96 * estimate.stderr[0], abs=1e-3
    )
    assert named["x"].value == pytest.approx(named.per_replicate["x"].mean())
    assert [row["n"] for row in study.rows] == [100, 1000]
    assert study.slopes[0]["slope"] == pytest.approx(-0.5, abs=0.1)
    assert not audit.passed


@pytest.mark.parametrize("name", ["replicates", "integral"])
def test_checkpoints_of_the_first_format_still_resume(name, tmp_path):
    call = runpy.run_path(str(STORED / "write.py"))[name]
    path = Path(shutil.copy(STORED / "v1" / f"checkpoint-{name}.json", tmp_path))
    (fold,) = json.loads(path.read_text())["folds"]
    assert 0 < fold["merged"] < fold["count"]
    resumed, unbroken = call(path), call(None)
    if name == "replicates":
        resumed, unbroken = resumed["pair"], unbroken["pair"]
    # The file may come from another processor, which rounds sums differently.
    np.testing.assert_allclose(
        [resumed.value, resumed.stderr], [unbroken.value, unbroken.stderr], 1e-12
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format_version": 2}, "newer"),
        ({"format": "ulam.checkpoint"}, "checksum"),
        ({"format": "other"}, "not Ulam's"),
        ({"value": "many"}, "damaged"),
        ({"value": None}, "damaged"),
        ({"value": [1, 2, 3]}, "damaged"),
        ({"warnings": [{}]}, "lacks the field 'code'"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_named(change, reason, tmp_path):
    path = tmp_path / "odd.json"
    path.write_text(json.dumps(json.loads((STORED / "v1/estimate.json").read_text()) | change))
    with pytest.raises(ulam.UlamError, match=f"odd.json.*{reason}"):
        ulam.load(path)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*absent\.json"):
        ulam.load(tmp_path / "absent.json")
    with pytest.raises(ulam.UlamError, match=r"cannot write .*absent"):
        ulam.load(STORED / "v1/estimate.json").save(tmp_path / "absent" / "x.json")


@pytest.mark.parametrize(
    "edit",
    [
        {"stderr": [-1, 1]},
        {"stderr": 1},
        {"value": [1, 2, 3]},
        {"value": [[1, 2]]},
        {"n": -5},
        {"n": "inf"},
        {"replicates": 3},
        {"cov": [1, 2]},
        {"per_replicate": [1, 2]},
        {"interval_basis": {"stderr": [-1, 1]}},
        {"interval_basis": {"stderr": [[1], [1]]}},
    ],
)
def test_an_edited_result_is_refused(edit, tmp_path):
    result = ulam.integrate(lambda x: [x, x * x], (0, 1), sampler="uniform", n=1000, seed=1)
    (tmp_path / "r.json").write_text(json.dumps(result.to_dict() | edit))
    with pytest.raises(ulam.UlamError):
        ulam.load(tmp_path / "r.json")
