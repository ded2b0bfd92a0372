import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from hypothesis import given
from hypothesis import strategies as hst
from scipy import special

import ulam
from ulam.samplers.adaptive.axes import BINS, AxisMap
from ulam.samplers.adaptive.chart import Chart
from ulam.samplers.adaptive.frames import Peaks
from ulam.samplers.adaptive.link import Link

N = 2**16


def peak(centre, covariance):
    density = st.multivariate_normal(centre, covariance)
    return lambda x: density.pdf(x.T)


def chosen(result):
    return result.method["sampler"]["chosen"]


@given(hst.integers(0, 10**6), hst.floats(0, 4), hst.sampled_from([1, 2.5]))
def test_any_axis_map_is_a_bijection_whose_jacobian_is_its_slope(seed, roughness, power):
    densities = np.exp(roughness * np.random.default_rng(seed).random((1, BINS)))
    refined = AxisMap.identity(1).refined(np.array([0]), densities)
    mapping = AxisMap(refined.axes, refined.slopes, np.full((2, 1), power), np.zeros((2, 1)))
    y = (np.arange(64 * BINS)[None] + 0.5) / (64 * BINS)
    u, jacobian = mapping(y)
    assert u.min() > 0 and u.max() < 1 and (np.diff(u) > 0).all()
    slopes = (mapping(y + 1e-7)[0] - mapping(y - 1e-7)[0])[0] / 2e-7
    assert np.allclose(jacobian, slopes, rtol=1e-4, atol=1e-6)
    assert jacobian.mean() == pytest.approx(1, abs=1e-5)
    assert np.allclose(mapping.log_jacobian_at(u), np.log(jacobian), atol=1e-5)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("normal", "line"), [(True, False), (False, False), (False, True)])
def test_frames_keep_the_volume_of_the_cube(count, normal, line):
    rng = np.random.default_rng(count)
    link = Link(normal, np.array([line, False]), np.full((2, 2), 1e-12))
    covariances = np.array([[[1, 0.4], [0.4, 0.5]]] * count) * (1 if normal else 0.3)
    frame = Peaks.fitted(link, rng.random((count, 2, 1)), covariances, rng.random(count) + 0.5)
    chart = Chart(AxisMap.identity(2), frame)
    batch = chart.to_unit(st.qmc.Sobol(2, seed=1).random(2**15).T.clip(1e-12))
    u, weights = batch.points, np.exp(batch.log_weights)
    assert (weights * (u * (1 - u)).prod(axis=0) ** 3).mean() == pytest.approx(140**-2, rel=0.01)
    inside = ((u > 1e-6) & (u < 1 - 1e-6)).all(axis=0)
    assert np.allclose(chart.log_jacobian_at(u[:, inside]), batch.log_weights[inside], atol=1e-6)


def test_a_product_is_flattened():
    truth = (math.sqrt(math.pi / 3) / 2 * math.erf(math.sqrt(3))) ** 6
    result = ulam.integrate(lambda x: np.exp(-3 * (x**2).sum(axis=0)), [(0, 1)] * 6, n=N, seed=1)
    assert_right(result, truth, within=2e-5 * truth)
    assert "map of 6 axes" in chosen(result)


def test_a_narrow_tilted_ridge():
    f = peak([0.45, 0.6, 0.5], 0.03**2 * (0.97 + 0.03 * np.eye(3)))
    assert_right(ulam.integrate(f, [(0, 1)] * 3, n=N, seed=1), 1, within=2e-4)


def test_no_peak_of_several_is_lost():
    centres = np.array([[0.3] * 5, [0.7] * 5, [0.3, 0.7, 0.3, 0.7, 0.5]])
    parts = [peak(centre, 0.04**2 * np.eye(5)) for centre in centres]
    for seed in range(4):
        result = ulam.integrate(
            lambda x: sum(p(x) for p in parts), [(0, 1)] * 5, n=2 * N, seed=seed
        )
        assert_right(result, 3, within=0.01)


def test_an_option_is_rotated_onto_one_axis():
    slopes = np.linspace(0.02, 0.1, 12)
    size = np.linalg.norm(slopes)
    truth = math.exp(size**2 / 2) * special.ndtr(size) - 0.5
    result = ulam.expect(
        lambda z: np.maximum(np.exp(slopes @ z) - 1, 0), [st.norm()] * 12, n=N, seed=1
    )
    assert_right(result, truth, within=2e-4 * truth)
    assert "rotation" in chosen(result)


@pytest.mark.parametrize(
    ("f", "bounds", "truth"),
    [
        (lambda x: x**-0.8, (0, 1), 5),
        (lambda x: (1 - x * x) ** -0.5, (-1, 1), math.pi),
        (lambda x: (x - 1) ** -0.5, (1, 2), 2),
        (lambda x: 1 / np.sqrt(np.exp(x) - 1), (0, 1), 2 * math.atan(math.sqrt(math.e - 1))),
        (np.log, (0, 1), -1),
        (st.norm(116, 3.81).pdf, (0, np.inf), 1),
    ],
)
def test_poles_at_edges_and_far_peaks(f, bounds, truth):
    assert_right(ulam.integrate(f, bounds, n=2 * N, seed=1), truth, within=1e-4 * abs(truth))


def test_a_mild_pole_is_never_left_to_the_plain_net():
    """Short trials of the plain net look good, and its long run is several times worse."""
    truth = 1 / (0.7 * 0.85) + 1 / (1.7 * 0.85)
    for seed in range(20):
        result = ulam.integrate(
            lambda x: x[0] ** -0.3 * x[1] ** -0.15 * (1 + x[0]), [(0, 1)] * 2, n=2**16, seed=seed
        )
        assert abs(result.value / truth - 1) < 1e-4


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (lambda x: 1 / x, (0, 1)),
        (lambda x: 1 / x, (1, np.inf)),
        (lambda x: (1 - x) ** -0.97, (0, 1)),
        (lambda x: (x[0] + x[1]) ** -2, [(0, 1)] * 2),
    ],
)
def test_adaptation_does_not_hide_a_divergence(f, bounds):
    for seed in range(3):
        assert "heavy_tail" in codes(quietly(ulam.integrate, f, bounds, n=N, seed=seed))


@pytest.mark.parametrize(
    ("f", "target", "truth"),
    [
        (lambda z: abs(z) > 4, st.norm(), 2 * special.ndtr(-4)),
        (lambda z: 1e-9 + (abs(z) > 3.7), st.norm(), 1e-9 + 2 * special.ndtr(-3.7)),
        (lambda z: abs(z[0] + z[1]) > 6, [st.norm()] * 2, 2 * special.ndtr(-(18**0.5))),
        (lambda z: (z > 4.5).any(axis=0), [st.norm()] * 5, 1 - special.ndtr(4.5) ** 5),
        (lambda x: abs(abs(x - 0.5) - 0.21) < 4e-5, (0, 1), 1.6e-4),
    ],
)
def test_no_part_of_a_rare_event_is_shut_out(f, target, truth):
    for seed in range(4):
        result = quietly(ulam.expect, f, target, n=4 * N, seed=seed)
        assert_right(result, truth, within=0.12 * truth, sigmas=6)


def test_it_is_unbiased_even_when_adaptation_is_poor():
    def f(x):
        return np.exp(-60 * ((x - 0.4) ** 2).sum(axis=0)) * np.cos(9 * x[0])

    one = ulam.integrate(f, [(0, 1)] * 3, sampler="sobol", n=2**20, seed=1)
    values = [quietly(ulam.integrate, f, [(0, 1)] * 3, n=4096, seed=s).value for s in range(80)]
    assert abs(np.mean(values) - one.value) < 4 * st.sem(values) < 0.01 * abs(one.value)


@pytest.mark.parametrize(
    "sampler", ["auto", "vegas", "sobol", "stratified", "antithetic", "latin-hypercube"]
)
@pytest.mark.parametrize("n", [4, 13, 100, 4097, 12_345])
def test_any_budget_is_kept(sampler, n):
    calls = []

    def f(x):
        calls.append(x.size // 3)
        return np.exp(x.sum(axis=0))

    result = quietly(ulam.integrate, f, [(0, 1)] * 3, sampler=sampler, n=n, seed=1)
    assert 0.8 * n <= result.n <= n
    assert 0 <= sum(calls) - result.n <= 25
    low, high = result.interval(0.9999)
    assert low < (math.e - 1) ** 3 < high


def test_a_thousand_dimensions():
    result = ulam.integrate(lambda x: np.exp(x.mean(axis=0)), [(0, 1)] * 1000, n=2**14, seed=1)
    assert_right(result, (1000 * math.expm1(1e-3)) ** 1000, within=1e-5)


def test_components_of_any_size_each_get_their_peak():
    left, right = peak([0.25, 0.25], 4e-4 * np.eye(2)), peak([0.7, 0.8], 4e-4 * np.eye(2))
    result = ulam.integrate(lambda x: [1e-80 * left(x), 1e80 * right(x)], [(0, 1)] * 2, n=N, seed=1)
    assert_right(result, [1e-80, 1e80], within=[1e-83, 1e77])


@pytest.mark.parametrize("total_first", [True, False])
def test_a_histogram_does_not_shift_the_total(total_first):
    def f(x):
        return np.exp(-8 * ((x - 0.5) ** 2).sum(axis=0))

    def with_histogram(x):
        bins = list(f(x) * ((100 * x[0]).astype(int) == np.arange(100)[:, None]))
        return [f(x), *bins] if total_first else [*bins, f(x)]

    alone = ulam.integrate(f, [(0, 1)] * 3, n=N, seed=1)
    binned = quietly(ulam.integrate, with_histogram, [(0, 1)] * 3, n=N, seed=1)
    assert binned.value[0 if total_first else -1] == pytest.approx(alone.value, rel=1e-12)
    assert binned.value.sum() == pytest.approx(2 * alone.value, rel=1e-12)


@pytest.mark.parametrize("sampler", ["auto", "vegas"])
def test_an_adapted_sampler_is_reused_without_adapting_again(sampler):
    f = peak([0.3, 0.6], 1e-4 * np.eye(2))
    adapted = ulam.integrate(f, [(0, 1)] * 2, sampler=sampler, n=N, seed=1).sampler
    again = ulam.integrate(lambda x: x[0] * f(x), [(0, 1)] * 2, sampler=adapted, n=2**13, seed=2)
    assert again.sampler is adapted and again.n == 2**13
    assert_right(again, 0.3, within=2e-3)
    with pytest.raises(ValueError, match="adapted in 2 dim"):
        ulam.integrate(np.sin, (0, 1), sampler=adapted)


def test_a_density_goes_to_a_chart_or_else_to_chains():
    def normal(dim):
        return ulam.Density(lambda x: -((x - 2) ** 2).sum(axis=0) / 2, dim=dim)

    few = ulam.expect(lambda x: x[0], normal(3), n=N, seed=1)
    many = ulam.expect(lambda x: x[0], normal(14), n=N, seed=1)
    assert_right(few, 2, within=1e-3)
    assert_right(many, 2, within=0.05)
    assert "Sobol" in chosen(few) and "Metropolis" in chosen(many)
