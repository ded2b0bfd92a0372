import json
import math
import pickle

import numpy as np
import pytest
import scipy.stats as st
from helpers import codes, quietly

import ulam
from ulam import Density

OPTIONS = {"seed": 1, "n_jobs": 1}
PLANE = Density(lambda x: -(x**2).sum(axis=0) / 2, dim=2)
ON_THE_CUBE = [
    "auto",
    "uniform",
    "inversion",
    "antithetic",
    "stratified",
    "latin-hypercube",
    "sobol",
]


@pytest.mark.parametrize("sampler", [*ON_THE_CUBE, "metropolis"])
@pytest.mark.parametrize(("n", "replicates"), [(1, None), (1009, None), (1009, 4)])
def test_exactly_n_draws_come_back(sampler, n, replicates):
    draws = ulam.sample(
        [st.norm(), st.expon()], n, sampler=sampler, replicates=replicates, **OPTIONS
    )
    assert draws.points.shape == (2, n) and draws.weights is None and len(draws) == n
    if n > 1000:
        assert draws.points.mean(axis=1) == pytest.approx([0, 1], abs=0.2)


@pytest.mark.parametrize(
    ("target", "shape", "mean"),
    [
        ((2, 4), (), 3),
        ([(2, 4)], (1,), 3),
        (st.gamma(2), (), 2),
        (st.Normal(mu=3), (), 3),
        (st.truncnorm(10, 11), (), 10.09807),
        (st.multivariate_normal([1, 2]), (2,), [1, 2]),
        (st.dirichlet([1, 3]), (2,), [0.25, 0.75]),
        (Density(lambda x: -((x - 3) ** 2) / 2, bounds=(0, 10)), (), 3.004437839),
        (PLANE, (2,), [0, 0]),
        ([(0, 1), (0, lambda x: x[0])], (2,), [2 / 3, 1 / 3]),
    ],
)
def test_every_kind_of_target_has_its_layout_and_its_mean(target, shape, mean):
    draws = ulam.sample(target, 20_000, **OPTIONS)
    assert draws.points.shape == (*shape, 20_000)
    assert np.average(draws.points, -1, draws.weights) == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("sampler", ["auto", "metropolis"])
def test_discrete_draws_are_integers(sampler):
    points = ulam.sample(st.binom(3, 0.5), 20_000, sampler=sampler, **OPTIONS).points
    assert np.bincount(points) / 2500 == pytest.approx([1, 3, 3, 1], abs=0.2)


def test_discrete_values_between_integers_are_kept():
    target = st.rv_discrete(values=([0.5, 2], [0.5, 0.5]))
    assert set(ulam.sample(target, 100, **OPTIONS).points) == {0.5, 2}


@pytest.mark.parametrize("sampler", ["sobol", "latin-hypercube"])
def test_a_design_comes_as_one_set(sampler):
    points = ulam.sample([(0, 1)] * 2, 256, sampler=sampler, **OPTIONS).points
    assert (np.sort((points * 256).astype(int)) == np.arange(256)).all()


def test_rejection_reports_its_acceptance():
    target = Density(lambda x: -np.log(np.cosh(x**2 - 1)))
    draws = ulam.sample(target, 10_000, sampler=ulam.Rejection(st.norm(), bound=6), **OPTIONS)
    assert draws.weights is None and draws.acceptance == pytest.approx(0.4562, abs=0.015)
    assert (draws.points**2).mean() == pytest.approx(1.044146, abs=0.04)


def test_weights_are_normalised_and_the_summary_uses_them():
    target = Density(lambda x: 5000 - (x - 1) ** 2 / 2)
    draws = ulam.sample(target, 50_000, sampler=ulam.Importance(st.norm(0, 3)), **OPTIONS)
    assert draws.weights.sum() == pytest.approx(1)
    row = draws.summary()["x"]
    assert [row[key] for key in ("mean", "sd", "low", "high")] == pytest.approx(
        [1, 1, -0.96, 2.96], abs=0.04
    )
    assert 0.004 < row["mcse"] < 0.006
    assert list(draws.to_pandas()) == ["x", "weight"]
    with pytest.raises(ulam.UlamError, match="weights"):
        draws.to_arviz()


def test_degenerate_weights_warn():
    with pytest.warns(ulam.UlamWarning, match="low_ess"):
        draws = ulam.sample(st.norm(6), 10_000, sampler=ulam.Importance(st.norm()), **OPTIONS)
    assert not draws.reliable and draws.diagnostics["ess"] < 30


def test_a_density_of_one_point_at_a_time_is_slow_but_reliable():
    target = Density(lambda x: -math.hypot(*x), dim=2)
    draws = quietly(ulam.sample, target, 4000, **OPTIONS)
    assert codes(draws) == {"slow_integrand"} and draws.reliable
    assert np.hypot(*draws.points).mean() == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("n", [10_000, 10_007])
def test_points_hold_one_chain_after_another(n):
    draws = ulam.sample(PLANE, n, replicates=2, **OPTIONS)
    count, length, dim = draws.chains.shape
    assert dim == 2 and count >= 8 and count * length == n - n % count
    assert (draws.points[:, : count * length] == draws.chains.reshape(-1, 2).T).all()
    assert (np.diff(draws.chains, axis=1) == 0).mean() > 0.2, "refused moves repeat a state"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_draws():
    arviz = pytest.importorskip("arviz")
    draws = ulam.sample(PLANE, 10_000, **OPTIONS)
    table = arviz.summary(draws.to_arviz())
    assert list(table.index) == list(draws.names) == list(draws.to_pandas())
    ours = draws.summary().to_pandas()
    assert list(table["ess_bulk"].astype(float)) == pytest.approx(list(ours["ess_bulk"]), rel=0.01)


def test_chains_of_a_plugin_without_the_driver_are_diagnosed():
    class Apart(ulam.Sampler):
        independent = False

        def draw(self, target, n, stream):
            yield ulam.Batch(stream.normal((1, n)) + np.arange(n) % 4, chains=4)

    draws = quietly(ulam.sample, st.norm(), 400, sampler=Apart(), **OPTIONS)
    assert draws.chains.mean(axis=(1, 2)) == pytest.approx([0, 1, 2, 3], abs=0.4)
    assert codes(draws) == {"not_converged"}


@pytest.mark.parametrize("sampler", ["metropolis", "tempering"])
def test_the_seed_alone_decides_the_draws(sampler, tmp_path):
    def run(**options):
        return ulam.sample(PLANE, 4000, sampler=sampler, replicates=2, **options)

    first = run(n_jobs=1, checkpoint=tmp_path / "run.json")
    assert (run(n_jobs=1, checkpoint=tmp_path / "run.json").points == first.points).all()
    assert (run(n_jobs=2, seed=first.seed).points == first.points).all()


def test_chains_take_every_number_from_the_chosen_generator():
    first, again, other = (
        ulam.sample(PLANE, 2000, sampler="metropolis", rng=rng, **OPTIONS).points
        for rng in ("minstd", "minstd", "pcg64")
    )
    assert (first == again).all() and not np.isin(first, other).any()


def test_a_checkpoint_of_another_density_is_refused(tmp_path):
    ulam.sample(PLANE, 1000, checkpoint=tmp_path / "run.json", **OPTIONS)
    with pytest.raises(ulam.UlamError, match="target"):
        other = Density(lambda x: -(x**2).sum(axis=0), dim=2)
        ulam.sample(other, 1000, checkpoint=tmp_path / "run.json", **OPTIONS)


@pytest.mark.parametrize(
    ("target", "n", "options", "message"),
    [
        ((0, 1), 0, {}, "n must be"),
        ((0, 1), 2.5, {}, "n must be"),
        ((0, 1), 2, {"replicates": 3}, "too small"),
        ((0, np.inf), 10, {}, "no uniform distribution"),
        (np.negative, 10, {}, "Density"),
    ],
)
def test_bad_input_is_named(target, n, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.sample(target, n, **options)


def test_a_density_takes_args_names_and_one_point_at_a_time():
    def logpdf(p, mean):
        return -float(((p - mean) ** 2).sum()) / 2

    target = ulam.Density(logpdf, args=(3,), vectorized=False, names=["a", "b"])
    draws = ulam.sample(target, 500, seed=1)
    assert draws.names == ("a", "b") and not draws.warnings
    assert draws.points.mean(axis=1) == pytest.approx([3, 3], abs=0.3)


def test_messages_use_the_names_of_a_density():
    with pytest.raises(ulam.UlamError, match="infinity in rate,"):
        ulam.sample(ulam.Density(lambda p: -(p[0] ** 2), names=["size", "rate"]), 100, seed=1)
    for names, message in ((["a"], "1 names for 2"), (["a", "a"], "differ"), ([1, 2], "string")):
        with pytest.raises(ulam.UlamError, match=message):
            ulam.Density(np.sum, dim=2, names=names)


@pytest.mark.parametrize(
    ("logpdf", "shape"), [(lambda t: -(t[0] ** 2) / 2, (1, 2000)), (lambda t: -t * t / 2, (2000,))]
)
def test_one_coordinate_may_be_indexed_or_not(logpdf, shape):
    points = ulam.sample(ulam.Density(logpdf, dim=1), 2000, seed=1).points
    assert points.shape == shape and points.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("sampler", ["metropolis", "gibbs", "tempering", "sobol"])
def test_draws_keep_their_log_densities_and_come_back_from_a_file(sampler, tmp_path):
    calls = []

    def logpdf(x):
        calls.append(1)
        return -(x[0] ** 2) - np.abs(x[1])

    target = ulam.Density(logpdf, [(-4, 4)] * 2, names=["a", "b"])
    draws = quietly(ulam.sample, target, 2003, sampler=sampler, seed=1, n_jobs=1)
    calls.clear()
    draws.save(tmp_path / "draws.json")
    assert bool(calls) == (sampler == "sobol")
    for other in (ulam.load(tmp_path / "draws.json"), pickle.loads(pickle.dumps(draws))):
        assert other.log_density == pytest.approx(logpdf(draws.points), rel=1e-12)
        assert np.array_equal(other.chains, draws.chains) and other.warnings == draws.warnings
        assert str(other.summary()) == str(draws.summary())


@pytest.mark.parametrize("edit", [{"names": ["a", "b"]}, {"chains": [7, 99]}, {"points": [1]}])
def test_a_damaged_file_of_draws_is_refused(edit, tmp_path):
    data = ulam.sample(st.poisson(3), 50, seed=1).to_dict() | edit
    (tmp_path / "draws.json").write_text(json.dumps(data))
    with pytest.raises(ulam.UlamError, match="damaged"):
        ulam.load(tmp_path / "draws.json")


def test_warm_up_is_scaled_to_a_short_run():
    sizes = []

    def logpdf(x):
        sizes.append(x.shape[-1])
        return -(x * x).sum(axis=0) / 2

    for seed in range(5):
        target, sampler = ulam.Density(logpdf, dim=5), ulam.Metropolis(start=0)
        points = ulam.sample(target, 100, sampler=sampler, seed=seed, n_jobs=1).points
        assert points.std() == pytest.approx(1, abs=0.15)
    assert sum(sizes) / 5 < 10_000


@pytest.mark.parametrize("sampler", ["metropolis", "tempering"])
def test_chains_grow_from_a_checkpoint_with_no_new_warm_up(sampler, tmp_path):
    class Counted:
        points = 0

    def logpdf(x):
        Counted.points += x.shape[-1]
        return -(x * x).sum(axis=0) / 2

    def run(n):
        Counted.points, path = 0, tmp_path / "run.json"
        target = ulam.Density(logpdf, dim=3)
        return ulam.sample(target, n, sampler=sampler, seed=1, n_jobs=1, checkpoint=path)

    short, cost = run(1003), Counted.points
    longer = run(1500)
    assert longer.n == 1500 and Counted.points < cost / 3
    longest = run(9000)
    for part in (short, longer):
        assert np.array_equal(longest.chains[:, : part.chains.shape[1]], part.chains)
    assert longest.n == 9000 and longest.points.std() == pytest.approx(1, abs=0.04)
    assert longest.log_density == pytest.approx(logpdf(longest.points))
    assert np.array_equal(run(1500).points, longer.points)
    for again in (run(9000), ulam.load(tmp_path / "run.json")):
        assert np.array_equal(again.points, longest.points)
    with pytest.raises(ulam.UlamError, match="1200"):
        run(1200)


def test_grown_chains_go_on_from_their_last_state(tmp_path):
    walk = ulam.Metropolis(start=0, step=0.01, tune=False, chains=8, warmup=0)
    for n in (16_000, 16_800):
        draws = quietly(ulam.sample, st.norm(), n, sampler=walk, seed=1, checkpoint=tmp_path / "c")
    assert draws.chains.std() > 0.15 and np.abs(np.diff(draws.chains, axis=1)).max() < 0.06


@pytest.mark.parametrize("sampler", ["auto", "sobol"])
def test_other_draws_grow_too(sampler, tmp_path):
    few, many = (
        ulam.sample(st.expon(), n, sampler=sampler, seed=1, checkpoint=tmp_path / "run.json").points
        for n in (1000, 5000)
    )
    assert np.isin(few, many).all() and len(np.unique(many)) == 5000
    assert many.mean() == pytest.approx(1, abs=0.06)
