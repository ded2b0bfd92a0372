import math
import warnings

import joblib
import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam


def run(fn, replicates=None, **options):
    return ulam.replicate(fn, replicates, **{"seed": 1, "n_jobs": 1} | options)


def fragile(stream):
    u = stream.uniform()
    if u < 0.1 or not stream.index:
        raise ArithmeticError(f"no convergence at {u}")
    return {"u": u, "root": np.sqrt(0.9 - u)}


def test_failures_are_counted_kept_and_replayable(tmp_path):
    with pytest.warns(ulam.UlamWarning, match="may bias the answer|invalid value"):
        result = run(fragile, 3000, on_error="record", keep=True)
    draws = np.array([ulam.stream("pcg64", 1, replicate=i).uniform() for i in range(3000)])
    failed = (draws < 0.1) | (draws > 0.9) | (np.arange(3000) == 0)
    assert [each.replicate for each in result.failures] == np.flatnonzero(failed).tolist()
    assert (result.per_replicate["u"] == draws[~failed]).all()
    assert result.replicates + result["u"].diagnostics["failed"] == 3000
    assert codes(result) == {"replicates_failed", "function_warned"} and not result.reliable
    assert result.failures[0].message == f"ArithmeticError: no convergence at {draws[0]}"
    assert "returned nan for 'root'" in {each.message for each in result.failures}
    result.save(tmp_path / "result.json")
    assert ulam.load(tmp_path / "result.json")["u"].failures == result.failures
    spread = quietly(run, fragile, 3000, on_error="record", keep=True, n_jobs=2)
    assert spread.to_dict() == result.to_dict()


def test_a_function_that_always_fails_raises_soon():
    calls = []
    with pytest.raises(ZeroDivisionError, match="All 50 replicates"):
        run(lambda stream: calls.append(1) or 1 / 0, 10**6, on_error="record")
    assert len(calls) < 60
    with pytest.raises(ulam.UlamError, match='"raise" or "record"'):
        run(abs, on_error="skip")


def noisy(stream):
    if stream.index % 4 == 0:
        for _ in range(2):
            warnings.warn(f"step {stream.index} is small", RuntimeWarning, stacklevel=1)
    return stream.uniform()


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_warnings_are_counted_under_the_callers_filters(backend, n_jobs):
    with joblib.parallel_config(backend=backend), warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        before = warnings.showwarning, list(warnings.filters)
        result = run(noisy, 400, n_jobs=n_jobs)
        assert (warnings.showwarning, warnings.filters) == before
        assert result.diagnostics["warned"] == {"RuntimeWarning: step 0 is small": 100}
        assert len(shown) == 1 and "100 of 400" in str(shown[0].message) and result.reliable
        warnings.simplefilter("ignore", RuntimeWarning)
        assert not run(noisy, 400, n_jobs=n_jobs).warnings
        warnings.simplefilter("error", RuntimeWarning)
        assert len(run(noisy, 400, n_jobs=n_jobs, on_error="record").failures) == 100


def test_a_tolerance_is_met_without_waste_beside_a_power_of_1():
    result = run(
        lambda s: {"x": 1 + s.normal(), "power": s.normal() < 9}, atol={"x": 0.02, "power": 0.01}
    )
    low, high = result["x"].interval()
    assert high - low <= 0.04 and result.replicates < 1.25 * (1.96 / 0.02) ** 2
    assert_right(result["x"], 1, within=0.011)
    assert result.reliable and result["power"].interval()[0] < 1
    assert run(lambda s: 100 + s.normal(), rtol=0.01).replicates < 200
    assert run(lambda s: {"z": np.exp(1j * s.normal()), "u": s.uniform()}, atol=0.05).reliable


def test_replicates_is_the_cap_of_a_tolerance():
    with pytest.warns(ulam.UlamWarning, match="tolerance_not_met.*replicates=500"):
        assert run(lambda s: {"x": s.normal()}, 500, atol=1e-3)["x"].replicates == 500
    with pytest.raises(ulam.UlamError, match="atol has the keys"):
        run(lambda s: s.normal(), atol={"x": 1})


class Counted:
    def __init__(self, left=math.inf):
        self.left = left

    def __call__(self, stream):
        self.left -= 1
        if self.left < 0:
            raise KeyboardInterrupt
        return [stream.generator.exponential(), stream.uniform()]


def test_a_checkpoint_grows_to_the_bits_of_one_run(tmp_path):
    path, fn = tmp_path / "run.json", Counted(10**6)
    run(fn, 1500, keep=True, checkpoint=path)
    fn.left = 1100
    grown = run(fn, 2500, keep=True, checkpoint=path, seed=None)
    assert grown.to_dict() == run(Counted(), 2500, keep=True).to_dict()
    with pytest.raises(ulam.UlamError, match="replicates = 2500 where this call has 2000"):
        run(Counted(), 2000, keep=True, checkpoint=path)


def test_a_run_to_a_tolerance_resumes(tmp_path):
    path, whole, fn = tmp_path / "run.json", run(Counted(), atol=0.04), Counted(1000)
    with pytest.raises(KeyboardInterrupt):
        run(fn, atol=0.04, checkpoint=path)
    fn.left = whole.replicates - 800
    assert (
        run(fn, atol=0.04, checkpoint=path).interval()[0].tolist() == whole.interval()[0].tolist()
    )


def test_a_crashed_run_goes_on_with_record_and_not_back(tmp_path):
    def fn(stream):
        return 1 / (stream.index != 70) * stream.uniform()

    path = tmp_path / "run.json"
    with pytest.raises(ZeroDivisionError):
        run(fn, 100, checkpoint=path)
    assert quietly(run, fn, 100, checkpoint=path, on_error="record").replicates == 99
    with pytest.raises(ZeroDivisionError):
        run(fn, 100, checkpoint=path)
