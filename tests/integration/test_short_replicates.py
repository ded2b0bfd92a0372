"""Short replicates are summarised together, and that must not show."""

import numpy as np
import pytest
import scipy.stats as st

import ulam
from ulam.integration import stage


def replicates_terms(f, count, size, seed):
    streams = (ulam.stream(seed=seed, replicate=index) for index in range(count))
    return np.array([f(stream.points(2, size)) for stream in streams])


def three_scales(x):
    return np.array([1e-250 * np.exp(3 * x[0]), x[0] - x[1], 1e307 * x[1]])


@pytest.mark.parametrize(("count", "size"), [(8, 100), (70, 400), (2, 1365), (2, 1366)])
def test_they_give_the_statistics_of_their_terms(count, size):
    options = {"sampler": "uniform", "n": count * size, "replicates": count, "seed": 3}
    result = ulam.integrate(three_scales, [(0, 1)] * 2, **options)
    scales = np.array([1e-250, 1, 1e307])
    terms = replicates_terms(three_scales, count, size, 3) / scales[:, None]
    rows = np.concatenate(terms, axis=1)
    np.testing.assert_allclose(result.per_replicate / scales, terms.mean(axis=2), 1e-11, 1e-15)
    np.testing.assert_allclose(result.value / scales, rows.mean(axis=1), 1e-12)
    np.testing.assert_allclose(result.stderr / scales, st.sem(rows, axis=1), 1e-12)
    np.testing.assert_allclose(result.diagnostics["kurtosis"], 3 + st.kurtosis(rows, axis=1), 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 3000, "sampler": "uniform"},
        {"n": 2**17, "replicates": 64, "sampler": "sobol"},
        {"rtol": 3e-3, "sampler": "sobol"},
        {"rtol": 1e-2, "sampler": "uniform", "replicates": 30},
    ],
)
@pytest.mark.parametrize("power", [-0.3, -0.6])
@pytest.mark.filterwarnings("ignore::ulam.UlamWarning")
def test_they_give_what_summaries_one_by_one_give(options, power, monkeypatch):
    def run():
        settings = {"n": 2**18, "seed": 1, "n_jobs": 1} | options
        return ulam.integrate(lambda x: (x[0] * x[1]) ** power, [(0, 1)] * 2, **settings)

    together = run()
    monkeypatch.setattr(stage, "_FEW_VALUES", 0)
    apart = run()
    assert together.n == apart.n and together.warnings == apart.warnings
    np.testing.assert_allclose(together.per_replicate, apart.per_replicate, 1e-14)
    np.testing.assert_allclose(together.interval(), apart.interval(), 1e-12)
    assert together.diagnostics == pytest.approx(apart.diagnostics, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("fails_after", [2000, 40_000])
def test_a_checkpoint_keeps_the_terms_that_wait(fails_after, tmp_path):
    class Counted:
        def __init__(self, most=np.inf):
            self.points, self.most = 0, most

        def __call__(self, x):
            self.points += x.shape[-1]
            if self.points > self.most:
                raise KeyboardInterrupt
            return np.exp(x[0] * x[1])

    def run(f, **more):
        options = {"sampler": "uniform", "n": 50_000, "replicates": 100, "seed": 1, "n_jobs": 1}
        return ulam.integrate(f, [(0, 1)] * 2, **options, **more)

    path, rest = tmp_path / "run.json", Counted()
    with pytest.raises(KeyboardInterrupt):
        run(Counted(fails_after), checkpoint=path)
    so_far, whole = ulam.load(path), run(Counted())
    assert fails_after - 1500 < so_far.n < fails_after
    np.testing.assert_allclose(so_far.per_replicate, whole.per_replicate[: so_far.n // 500], 1e-14)
    assert run(rest, checkpoint=path).to_dict() == whole.to_dict()
    assert rest.points < 50_000 - so_far.n + 2000
