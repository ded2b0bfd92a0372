"""A checkpoint is used only for the call that it belongs to."""

import enum
import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam
from ulam.execution.checkpoint import _digest
from ulam.samplers.uniform import Uniform

REFUSED = pytest.raises(ulam.UlamError, match="another run")
LIMIT = 3.0


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def tail(f, path, **options):
    given = {"sampler": "uniform", "n": 2**17, "replicates": 16, "seed": 1, "n_jobs": 1}
    return quietly(ulam.expect, f, st.norm(), checkpoint=path, **given | options)


def unfinish(path, *, as_version_1=False):
    data = json.loads(path.read_text())
    for name in ("finished", "probe", "definition")[: 3 if as_version_1 else 1]:
        del data["folds"][-1][name]
    data["sha256"] = _digest({name: data[name] for name in ("identity", "seed", "folds")})
    path.write_text(json.dumps(data))


def above(limit):
    return lambda x: x > limit


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x > 3, lambda x: x > 2.5),
        (lambda x: x > 4, lambda x: x > 3.9),
        (above(4), above(3.9)),
        (lambda x: (x > 1) | (x < -9), lambda x: (x > 1) | (x < -4)),
    ],
)
def test_an_edit_is_noticed_however_rarely_it_shows(path, first, second, finished):
    assert tail(first, path).value != tail(second, None).value
    if not finished:
        unfinish(path)
    before = path.read_bytes()
    with REFUSED:
        tail(second, path)
    assert path.read_bytes() == before


def test_a_global_is_noticed_under_the_default_sampler(path, monkeypatch):
    tail(lambda x: x > LIMIT, path, sampler="auto")
    monkeypatch.setitem(globals(), "LIMIT", 2.99)
    with REFUSED:
        tail(lambda x: x > LIMIT, path, sampler="auto")


def test_a_looser_threshold_is_noticed_in_a_simulation(path):
    def run(limit):
        sim = lambda stream, limit: stream.normal() > limit  # noqa: E731
        return quietly(ulam.replicate, sim, 5000, args=limit, seed=1, checkpoint=path)

    assert run(9.0).value == 0
    with REFUSED:
        run(3.0)


def test_a_study_notices_another_proposal(path):
    def study(cov):
        proposal = ulam.Importance(st.multivariate_normal([0, 0], cov))
        f = lambda x: x[0] ** 2  # noqa: E731
        return ulam.compare(f, [st.norm()] * 2, samplers=proposal, n=4000, checkpoint=path)

    assert study(2).cells[0].result.value == study(2).cells[0].result.value
    with REFUSED:
        study(3)


def test_a_counter_and_a_cache_cost_no_work(path):
    seen = {"points": 0}

    def f(x):
        seen["points"] += np.size(x)
        seen[np.size(x)] = True
        return np.cos(x)

    first = tail(f, path)
    for _ in range(2):
        seen["points"] = 0
        assert tail(f, path).value == first.value and seen["points"] < 0.03 * first.n


def test_an_old_file_that_is_not_reproduced_is_kept_and_not_merged(path, monkeypatch):
    tail(np.cos, path)
    unfinish(path, as_version_1=True)
    old, draw = path.read_bytes(), Uniform.draw

    def improved(self, target, n, stream):
        stream.uniform()
        return draw(self, target, n, stream)

    monkeypatch.setattr(Uniform, "draw", improved)
    with pytest.warns(ulam.UlamWarning, match="checkpoint_outdated"):
        options = {"sampler": "uniform", "n": 2**17, "replicates": 16, "seed": 1}
        result = ulam.expect(np.cos, st.norm(), checkpoint=path, **options)
    assert result.to_dict() == tail(np.cos, None).to_dict()
    assert path.with_name("run.json.old").read_bytes() == old
    monkeypatch.undo()
    with REFUSED:
        tail(np.cos, path)


def test_a_file_in_use_is_refused_to_threads_and_processes(path):
    code = f"import ulam; ulam.replicate(abs, 3, checkpoint={str(path)!r})"
    said = []

    def sim(stream):
        if not said:
            with pytest.raises(ulam.UlamError, match="in use"):
                ulam.replicate(sim, 3, checkpoint=path)
            said.append(subprocess.run([sys.executable, "-c", code], capture_output=True).stderr)
        return stream.uniform()

    assert ulam.replicate(sim, 3, n_jobs=1, checkpoint=path).replicates == 3
    assert b"in use" in said[0] and [*path.parent.iterdir()] == [path]


def test_keys_that_cannot_be_stored_fail_at_once(path):
    side, calls = enum.Enum("Side", "HEADS"), []

    def sim(stream):
        calls.append(stream.index)
        return {side.HEADS: stream.uniform()}

    with pytest.raises(ulam.UlamError, match="cannot hold the keys"):
        ulam.replicate(sim, 100, checkpoint=path)
    assert calls == [0]


def test_sums_that_cancel_may_round_otherwise_but_not_change(tmp_path):
    def run(wobble):
        def wave(x):
            return np.sin(2 * np.pi * x) + wobble * np.where(abs(x - 0.5) < 1e-3, x, 0)

        return ulam.integrate(wave, (0, 1), sampler="sobol", n=2**15, seed=1, checkpoint=path)

    path = tmp_path / "run.json"
    first = run(0)
    assert abs(first.value) < 1e-6
    assert run(1e-15).value == first.value
    with pytest.raises(ulam.UlamError, match="other values"):
        run(1e-6)
