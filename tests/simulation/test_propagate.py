import json
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam

NORMAL, ANGLE = st.norm(), st.uniform(-np.pi, 2 * np.pi)


def run(fn, inputs, **options):
    return ulam.propagate(fn, inputs, **{"n": 2**16, "seed": 1, "n_jobs": 1} | options)


def total(**x):
    return sum(x.values())


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-170), (0, 1e170)])
def test_a_sum_of_normals(offset, scale):
    out = run(
        lambda a, b, c: scale * (a + b + c),
        {"a": st.norm(0, 3), "b": st.Normal(sigma=4), "c": offset},
    )
    z = NORMAL.ppf(0.99)
    tail = 5 * NORMAL.pdf(z) / 0.01
    assert_right(out.sd, 5 * scale, within=0.002 * scale)
    for found, truth in [
        (out.mean, 0),
        (out.quantile(0.99), 5 * z),
        (out.shortfall(0.99), tail),
        (out.shortfall(0.01, lower=True), -tail),
    ]:
        assert abs(found.value - scale * (offset + truth)) < 4 * found.stderr < 0.08 * scale
    assert np.divide(out.coverage_interval(), scale) - offset == pytest.approx(
        [-9.8, 9.8], abs=0.02
    )
    assert out.reliable and 0.9 * 2**16 < out.n <= 2**16


def test_intervals_cover():
    exact, hits = st.gamma(3), []
    truths = [exact.ppf(0.95), 3 * st.gamma(4).sf(exact.ppf(0.95)) / 0.05, math.sqrt(3)]
    for seed in range(100):
        out = run(total, dict.fromkeys("abc", st.expon()), n=2048, seed=seed)
        ends = np.array(
            [e.interval(0.8) for e in (out.quantile(0.95), out.shortfall(0.95), out.sd)]
        )
        hits.append((ends[:, 0] < truths) & (ends[:, 1] > truths))
    assert np.mean(hits, axis=0) == pytest.approx(0.81, abs=0.11)


def test_turned_scores_give_a_quantile_far_better_than_plain_draws():
    out = run(total, dict.fromkeys("abcde", NORMAL))
    plain = math.sqrt(5 * 0.99 * 0.01 / 2**16) / NORMAL.pdf(NORMAL.ppf(0.99))
    assert_right(out.quantile(0.99), math.sqrt(5) * NORMAL.ppf(0.99), within=plain / 5)


def test_atoms_are_exact_and_split_in_a_shortfall():
    counts = run(total, {"k": st.poisson(3)})
    found = counts.quantile([0.1, 0.5, 0.99])
    assert found.value.tolist() == [1, 3, 8] and not found.stderr.any()
    shares, edges = counts.histogram()
    assert_right(shares, st.poisson(3).pmf(edges[:-1] + 0.5), within=1e-4)
    layer = run(lambda x: np.clip(x - 3, 0, 2), {"x": st.expon()})
    assert layer.quantile([0.9, 0.995]).value.tolist() == [0, 2]
    assert_right(layer.shortfall(0.9), (np.exp(-3) - np.exp(-5)) / 0.1, within=2e-4)
    low, high = run(total, {"coin": st.bernoulli(0.5)}).quantile(0.5).interval()
    assert low <= 0 and high >= 1


def test_a_lattice_too_fine_for_a_bin_each_stays_whole():
    exact = st.randint(0, 20_000)
    found = run(total, {"k": exact}, n=2**19).quantile(0.61803)
    assert found.value % 1 == 0
    assert_right(found, exact.ppf(0.61803), within=1.5)


def test_a_heavy_tail_spoils_means_and_no_quantile():
    out = quietly(run, total, {"x": st.pareto(1.2)})
    assert "heavy_tail" in codes(out) & codes(out.sd) & codes(quietly(out.shortfall, 0.99))
    assert out.quantile(0.999).reliable
    assert_right(out.quantile(0.999), 1000 ** (1 / 1.2), within=8)
    assert codes(run(total, {"x": st.pareto(3)}, n=2**18).sd) == {"heavy_tail"}


def test_a_quantile_beyond_the_sample_points_to_probability():
    out = run(total, {"x": NORMAL}, n=4096)
    for call in (out.quantile, out.shortfall):
        with pytest.warns(ulam.UlamWarning, match="beyond_sample.*ulam.probability"):
            found = call(0.9999)
        assert not found.reliable and found.interval()[1] == math.inf
    with pytest.raises(ulam.UlamError, match="between 0 and 1"):
        out.quantile(99)


def test_the_shortest_interval_of_an_exponential_starts_at_0():
    ends = run(total, {"x": st.expon()}).coverage_interval(0.9, shortest=True)
    assert ends == pytest.approx((0, math.log(10)), abs=0.002)


@pytest.mark.parametrize("other", [st.expon(), st.poisson(0.7), [3, 1, 1, 8, 2.5]])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_rank_correlations_are_met_in_spite_of_ties(other, as_matrix):
    seen = []
    matrix = pd.DataFrame([[-0.6, 1], [1, -0.6]], index=["b", "a"], columns=["a", "b"])
    out = run(
        lambda a, b, c: (seen.append(np.c_[a, b, c]), b)[1],
        {"a": st.lognorm(1), "b": other, "c": NORMAL},
        correlation=matrix if as_matrix else {("a", "b"): -0.6},
        n=2**14,
    )
    found = st.spearmanr(np.vstack([x for x in seen if len(x) > 100])).statistic
    assert found[0, 1:] == pytest.approx([-0.6, 0], abs=0.005)
    assert_right(
        out.mean, np.mean(other) if isinstance(other, list) else other.mean(), within=0.003
    )


THREE = dict.fromkeys("abc", NORMAL)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (THREE | {"c": [1, np.nan, None]}, {}, "'c' has 2 missing"),
        (THREE | {"c": pd.Series([1, None], dtype="Int64")}, {}, "'c' has 1 missing"),
        (THREE | {"c": pd.Series(["1", "2"])}, {}, "'c' must hold real numbers"),
        (THREE | {"c": np.eye(2)}, {}, "'c' has shape"),
        (THREE | {"c": []}, {}, "'c' has shape"),
        (THREE | {"c": math.nan}, {}, "'c' is NaN"),
        (THREE | {"c": st.gamma}, {}, "'c'"),
        (THREE | {"c": st.multivariate_normal([0, 0])}, {}, "'c' is no univariate"),
        ({"a": NORMAL, "b": 1, "cc": 1}, {}, "unexpected keyword argument 'cc'"),
        ({"a": NORMAL, "b": 1}, {}, "missing a required argument: 'c'"),
        (dict.fromkeys("abc", 1), {}, "no input varies"),
        (THREE, {"correlation": {("a", "z"): 0.5}}, "'z', which is no input"),
        (THREE | {"c": 1}, {"correlation": {("a", "c"): 0.5}}, "'c', which is a constant"),
        (THREE, {"correlation": {("a", "b"): 1.2}}, "between -1 and 1"),
        (THREE, {"correlation": {("a", "b"): 0.2, ("b", "a"): 0.3}}, "symmetric"),
        (THREE, {"correlation": np.eye(3)}, "names on both axes"),
        (THREE, {"correlation": {("a", "b"): 0.9, ("a", "c"): 0.9}}, "impossible together"),
        (THREE | {"c": st.bernoulli(0.01)}, {"correlation": {("a", "c"): 0.9}}, "tied values"),
        (THREE, {"correlation": {("a", "b"): 0.5}, "sensitivity": True}, "correlated"),
        (THREE | {"c": st.uniform(-0.001, 1)}, {}, r"returned nan at a=.*c=-0\.000"),
    ],
)
def test_bad_inputs_are_named(inputs, options, message):
    with pytest.raises(ulam.UlamError, match=message):
        run(lambda a, b, c: a + b + np.sqrt(c), inputs, **options)


def test_ishigamis_indices():
    out = run(
        lambda k, idle, **x: k * ishigami(**x),
        {"k": 2, "idle": NORMAL} | dict.fromkeys("abc", ANGLE),
        sensitivity=True,
        n=2**14,
    )
    truths = {"a": (0.3139051911, 0.5575888552), "b": (0.4424111448,) * 2, "c": (0, 0.2436836641)}
    for name, pair in (truths | {"k": (0, 0), "idle": (0, 0)}).items():
        for found, truth in zip(out.sensitivity[name], pair, strict=True):
            assert_right(found, truth, within=1e-4)
    assert out.n <= 2**14
    with pytest.raises(ulam.UlamError, match="sensitivity=True"):
        assert run(total, THREE, n=64).sensitivity


def test_indices_that_no_polynomial_gives():
    out = run(lambda a, b: 1e9 + (a > 0) * b, {"a": NORMAL, "b": [0, 1]}, sensitivity=True)
    for first, whole in out.sensitivity.values():
        assert_right(first, 1 / 3, within=0.002)
        assert_right(whole, 2 / 3, within=0.002)


def several(a, b):
    return {"sum": a + b, "pair": [a, 2 * b], "above": a > 1}


def test_several_outputs_and_their_file(tmp_path):
    out = run(several, {"a": NORMAL, "b": NORMAL}, sensitivity=True, n=2**14)
    assert list(out) == ["sum", "pair", "above"]
    assert_right(out["pair"].quantile(0.9), NORMAL.ppf(0.9) * np.array([1, 2]), within=0.02)
    assert_right(out["above"].mean, NORMAL.sf(1), within=0.002)
    assert out["pair"][1].sd.value == out.sd["pair"].value[1]
    assert_right(out.sd.derive(lambda v: v["sum"] / v["pair"][1]), 0.5**0.5, within=0.003)
    assert_right(out["sum"].sensitivity["a"][0], 0.5, within=0.002)
    path = tmp_path / "out.json"
    out.save(path)
    loaded = ulam.load(path)
    assert loaded.to_dict() == out.to_dict() and str(loaded) == str(out)
    assert loaded["sum"].shortfall(0.9).interval() == out["sum"].shortfall(0.9).interval()
    data = json.loads(path.read_text())
    data["components"][0]["bins"]["low"].reverse()
    path.write_text(json.dumps(data))
    with pytest.raises(ulam.UlamError, match="damaged"):
        ulam.load(path)


def test_workers_and_a_checkpoint_give_the_same_bits(tmp_path):
    left, path = [math.inf], tmp_path / "run.json"

    def model(a, b, c):
        left[0] -= np.size(a)
        if left[0] < 0:
            raise KeyboardInterrupt
        return ishigami(a, b, c)

    options = {"inputs": dict.fromkeys("abc", ANGLE), "sensitivity": True, "n": 2**18}
    whole = run(ishigami, **options).to_dict()
    assert run(ishigami, **options, n_jobs=2).to_dict() == whole
    left[0] = 100_000
    with pytest.raises(KeyboardInterrupt):
        run(model, **options, checkpoint=path)
    so_far = ulam.load(path)
    assert "unfinished" in codes(so_far)
    assert_right(so_far.mean, 3.5, within=0.01)
    left[0] = 180_000
    assert run(model, **options, checkpoint=path).to_dict() == whole == ulam.load(path).to_dict()
    with pytest.raises(ulam.UlamError, match="another run"):
        run(model, **options | {"inputs": THREE}, checkpoint=path)


def test_memory_does_not_grow_with_n():
    def peak(n):
        tracemalloc.start()
        run(total, {"x": st.uniform()}, n=n)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(2**22) < peak(2**21) + 2**23


def test_scalar_and_random_models_are_called_so():
    out = quietly(run, lambda x: x if x > 0 else 0, {"x": NORMAL}, n=2048)
    assert codes(out) == {"slow_integrand"}
    assert_right(out.mean, NORMAL.pdf(0), within=0.002)
    noisy = quietly(run, lambda x: x + np.random.normal(size=np.shape(x)), {"x": NORMAL}, n=256)
    assert "outside_randomness" in codes(noisy.quantile(0.5))


def test_the_printout_begins_with_the_spread():
    first, _, heading, *_ = str(run(total, {"x": st.norm(1e6, 2)})).splitlines()
    assert "sd 2" in first and "999,996.08 and 1,000,003.92" in first and "±" not in first
    assert "Monte Carlo error" in heading
    constant = quietly(run, lambda x: 0 * x + 2, {"x": NORMAL}, n=1024, sensitivity=True)
    assert constant.coverage_interval() == (2, 2) and "sd 0" in str(constant)


def test_the_distribution_of_replicates(tmp_path):
    result = ulam.replicate(lambda s: {"x": s.generator.exponential()}, 4000, seed=1, keep=True)
    out, values = result["x"].distribution, np.sort(result.per_replicate["x"])
    assert out.quantile(0.9).value == pytest.approx(values[3599], rel=2e-3)
    assert out.shortfall(0.9).value == pytest.approx(values[3600:].mean(), rel=1e-4)
    errors = [each.stderr * 4000**0.5 for each in (out.quantile(0.9), out.shortfall(0.9), out.sd)]
    assert errors == pytest.approx([3, 19**0.5, 2**0.5], rel=0.25)
    result.save(tmp_path / "kept.json")
    assert str(ulam.load(tmp_path / "kept.json").distribution["x"]) == str(out)
    with pytest.raises(ulam.UlamError, match="keep=True"):
        assert ulam.replicate(lambda s: s.uniform(), 10).distribution
