"""Which kernels run, how that shows, and that whole runs agree between them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import ulam
from ulam import _kernels
from ulam._kernels import available, kernels

compiled_only = pytest.mark.skipif(kernels.family != "compiled", reason="the twins are in use")

RUNS = """
import json, sys, numpy as np, scipy.stats as st, ulam

def bump(x):
    return np.exp(-(x * x).sum(axis=0))

def payoff(z):  # Near its zeros, it magnifies any change in the points.
    return np.sin(1000 * z).sum(axis=0) / 1000 + np.maximum(z.cumsum(axis=0).mean(axis=0), 0)

options = {"n": 2**16, "seed": 1, "n_jobs": 1}
results = [
    ulam.integrate(bump, [(0, 2)] * 3, sampler=sampler, rng=rng, **options)
    for sampler, rng in zip(["uniform", "sobol", "vegas", "uniform"], ["pcg64"] * 3 + ["minstd"])
]
results.append(
    ulam.expect(payoff, [st.norm(0.1, 2)] * 16, sampler="sobol", checkpoint=sys.argv[1], **options)
)
results.append(ulam.replicate(lambda s: s.normal(3).max(), 200, rng="drand48", seed=1, n_jobs=1))
print(json.dumps([[r.value, r.stderr, r.diagnostics["kurtosis"]] for r in results]))
print(json.dumps([r.method["kernels"] for r in results]))
"""


def python(name, *arguments):
    environment = os.environ | {"ULAM_KERNELS": name}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
    )


@compiled_only
def test_levels_give_the_same_bits_and_twins_the_same_to_rounding(tmp_path):
    def figures(name, path):
        finished = python(name, "-c", RUNS, tmp_path / path)
        assert finished.returncode == 0 and "checkpoint" not in finished.stderr, finished.stderr
        found, methods = map(json.loads, finished.stdout.splitlines())
        family = "numpy" if name == "numpy" else "compiled"
        assert {(each["name"], each["settings"]) for each in methods} == {(family, name)}
        return np.array(found)

    twins, best = figures("numpy", "a.json"), figures(list(available())[-1], "b.json")
    np.testing.assert_allclose(best[:, 0], twins[:, 0], 1e-12)
    np.testing.assert_allclose(best, twins, 1e-7)
    baseline = figures("baseline", "a.json")  # It also resumes the twins' checkpoint.
    np.testing.assert_array_equal(np.delete(baseline, 4, 0), np.delete(best, 4, 0))
    np.testing.assert_array_equal(baseline[4], twins[4])


def test_the_version_names_the_kernels_and_a_wrong_name_is_refused():
    assert python("numpy", "-m", "ulam", "--version").stdout.endswith(" (kernels: numpy)\n")
    refused = python("sse9", "-m", "ulam", "--version")
    assert refused.returncode == 2 and "Traceback" not in refused.stderr
    assert "ULAM_KERNELS is 'sse9'" in refused.stderr


def test_an_extension_built_from_other_source_is_not_used(monkeypatch):
    monkeypatch.setattr(_kernels, "checksum", lambda: -1)
    assert list(available()) == ["numpy"]


@compiled_only
def test_workers_with_other_kernels_are_not_used(monkeypatch):
    from ulam.execution.parallel.loky_adapter import _idle

    def run(n_jobs):
        options = {"rng": "drand48", "seed": 1, "n_jobs": n_jobs, "keep": True}
        return ulam.replicate(lambda stream: stream.normal(), 3000, **options)

    while _idle:  # Earlier tests' workers would have this process's kernels.
        _idle.pop()[1].shutdown(kill_workers=True)
    with monkeypatch.context() as patch:
        patch.setenv("ULAM_KERNELS", "numpy")
        with pytest.warns(ulam.UlamWarning, match="numpy kernels and this process compiled"):
            apart = run(2)
    # Workers that are left over with other kernels are replaced, with no warning.
    for result in (apart, run(2)):
        np.testing.assert_array_equal(result.per_replicate, run(1).per_replicate)
