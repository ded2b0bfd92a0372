import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from scipy import special
from scipy.integrate import quad

import ulam

N = 2**16


def peak(centre, covariance):
    density = st.multivariate_normal(centre, covariance)
    return lambda x: density.pdf(x.T)


def chosen(result):
    return result.method["sampler"]["chosen"]


def test_a_product_is_flattened():
    truth = (math.sqrt(math.pi / 3) / 2 * math.erf(math.sqrt(3))) ** 6
    result = ulam.integrate(lambda x: np.exp(-3 * (x**2).sum(axis=0)), [(0, 1)] * 6, n=N, seed=1)
    assert_right(result, truth, within=2e-5 * truth)
    assert "map of" in chosen(result)


def test_adaptation_ends_once_the_terms_are_flat():
    result = ulam.integrate(lambda x: np.exp(-x.sum(axis=0)), [(0, 1)] * 9, n=2**14, seed=1)
    assert_right(result, (1 - 1 / math.e) ** 9, within=1e-7)
    assert result.n - result.replicates * 2048 < 1024


def test_a_last_stage_is_not_fitted_to_a_run_far_behind_the_leader():
    offered = []

    class Last(ulam.Transform):
        stage, forward, inverse = 2, None, None

        def fit(self, sample):
            offered.append(sample.outer_efficiency)

    sampler = ulam.Auto(transforms=["smooth-axes", Last])
    ulam.integrate(lambda x: np.exp(-x.sum(axis=0)), [(0, 1)] * 4, sampler=sampler, n=N, seed=1)
    assert offered == [pytest.approx(1)]


def test_a_small_budget_reaches_the_lattice():
    truth = math.log(4 / 3) / 2
    result = ulam.integrate(lambda x: (1 + x.sum(axis=0)) ** -2 / 2, [(0, 1)] * 2, n=10**4, seed=1)
    assert_right(result, truth, within=1e-8)
    assert chosen(result).startswith("lattice")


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


def test_a_density_goes_to_transforms_or_else_to_chains():
    def normal(dim):
        return ulam.Density(lambda x: -((x - 2) ** 2).sum(axis=0) / 2, dim=dim)

    few = ulam.expect(lambda x: x[0], normal(3), n=N, seed=1)
    many = ulam.expect(lambda x: x[0], normal(14), n=N, seed=1)
    assert_right(few, 2, within=1e-3)
    assert_right(many, 2, within=0.05)
    assert "points through" in chosen(few) and "Metropolis" in chosen(many)


def test_installing_a_transform_does_not_change_the_default(monkeypatch):
    monkeypatch.setattr("ulam.registry.names._local", {})
    monkeypatch.setattr("ulam.registry.names._tables", {})
    f, fits = peak([0.3, 0.6], 1e-3 * np.eye(2)), []
    before = ulam.integrate(f, [(0, 1)] * 2, n=2**14, seed=1)

    @ulam.register("transform", "idle")
    class Idle(ulam.Transform):
        forward = inverse = staticmethod(ulam.Batch)

        def fit(self, sample):
            fits.append(sample.points() @ sample.weights)

    assert ulam.integrate(f, [(0, 1)] * 2, n=2**14, seed=1).value == before.value and not fits
    sampler = ulam.Auto(["peaks", "idle"])
    assert_right(ulam.integrate(f, [(0, 1)] * 2, sampler=sampler, n=2**14, seed=1), 1, within=1e-4)
    assert fits[0] == pytest.approx([0.3, 0.6], abs=0.01)


@pytest.mark.parametrize(
    ("transforms", "words"),
    [("axes", "must be a list"), (["axis"], "did you mean 'axes'"), ([3], "no transform")],
)
def test_bad_transforms_are_named(transforms, words):
    with pytest.raises(ulam.UlamError, match=words):
        ulam.Auto(transforms)


def planck(hertz, h=6.62607015e-34, c=299792458.0, k=1.380649e-23):
    return 2 * np.pi * h * hertz**3 / c**2 / np.expm1(h * hertz / (k * 5800))


STUDENT = st.multivariate_t([1, 1, 1], [[1, 0.8, 0.64], [0.8, 1, 0.8], [0.64, 0.8, 1]], df=3)
LINE, HALF = (-np.inf, np.inf), (0, np.inf)


@pytest.mark.parametrize(
    ("f", "bounds", "truth"),
    [
        (lambda x: STUDENT.pdf(x.T), [LINE] * 3, 1),
        (planck, HALF, 5.670374419184e-8 * 5800**4),
        (lambda x: x * st.norm.pdf(x, 800, 1), LINE, 800),
        (lambda x: np.exp(-((x / 1e-10) ** 2)), LINE, 1e-10 * math.sqrt(math.pi)),
        (lambda x: np.exp(x / 3e9), (-np.inf, 0), 3e9),
        (lambda x: np.exp(-x[0] / 1e8) * x[1] ** 2, [HALF, (0, 3)], 9e8),
        # Watson's integral, whose denominator rounds to 0 near the corner.
        (lambda k: 1 / (3 - np.cos(k).sum(axis=0)) / np.pi**3, [(0, np.pi)] * 3, 0.505462019717326),
        (lambda x: x * x / (1 - np.cos(x)), (0, np.pi), 4 * math.pi * math.log(2)),
    ],
)
def test_mass_that_is_far_narrow_or_near_a_singularity(f, bounds, truth):
    for seed in range(2):
        result = quietly(ulam.integrate, f, bounds, n=4 * N, seed=seed)
        assert result.reliable
        assert_right(result, truth, within=1e-4 * truth, sigmas=6)


def test_an_edge_gets_a_partition():
    result = ulam.integrate(
        lambda x: 4.0 * ((x * x).sum(axis=0) < 1), [(0, 1)] * 2, n=4 * N, seed=1
    )
    assert_right(result, math.pi, within=1e-4)
    assert "partition" in chosen(result)


def test_a_smooth_function_of_few_variables_gets_a_periodised_lattice():
    result = ulam.integrate(lambda x: 1 / (1 + x.prod(axis=0)), [(0, 1)] * 3, n=4 * N, seed=1)
    assert_right(result, 0.75 * special.zeta(3), within=1e-8)


def test_a_curved_ridge():
    def twisted(x):
        return np.exp(-(x[0] ** 2 / 9 + (x[2] - 0.4 * x[0] ** 2) ** 2 + x[1] ** 2 + x[3] ** 2) / 2)

    truth = 3 * (2 * math.pi) ** 2
    assert_right(ulam.integrate(twisted, [LINE] * 4, n=2 * N, seed=1), truth, within=2e-4 * truth)


def test_an_average_over_bounds_is_as_accurate_as_the_integral():
    result = ulam.expect(lambda x: np.exp(x.sum(axis=0)), [(1, 3), (2, 0), (0, 1)], n=N, seed=1)
    truth = math.e * (math.expm1(2) / 2) ** 2 * math.expm1(1)
    assert_right(result, truth, within=1e-7 * truth)


def test_resonances_along_axes_keep_their_tails():
    def line(s, mass, width):
        return mass * width / math.pi / ((s - mass**2) ** 2 + (mass * width) ** 2)

    def masses(s, ratio):
        return s * line(s, 0.7, 0.012) * line(s * ratio, 0.32, 0.008) * (1 - ratio) ** 2

    def cascade(x):
        return masses(x[0], x[1]) * (0.6 + 0.8 * x[2]) * 6 * x[3] * (1 - x[3])

    def inner(s):
        return quad(lambda ratio: masses(s, ratio), 0, 1, points=[min(0.1024 / s, 0.99)])[0]

    truth = quad(inner, 0, 1, points=[0.1024, 0.49], limit=200)[0]
    runs = [quietly(ulam.integrate, cascade, [(0, 1)] * 4, n=2**18, seed=s) for s in range(4)]
    # A map that follows the marginals exactly leaves about 3e-3.
    assert np.sqrt(np.mean([(run.value / truth - 1) ** 2 for run in runs])) < 1e-3


def test_replicates_that_agree_across_a_jump_do_not_pass_for_exact():
    # Nearly every replicate of 2**k points has the same number below this step.
    step = 0.25 + 0.05 / 2**13
    result = ulam.integrate(lambda x: x[0] + (x[2] < step), [(0, 1)] * 3, n=2**16, seed=1)
    assert_right(result, 0.5 + step, within=1e-4)


def test_an_integrand_that_is_0_everywhere_is_flagged():
    result = quietly(ulam.integrate, lambda x: 0 * x[0], [(0, 1)] * 3, n=2**14, seed=1)
    assert result.value == 0 and codes(result) == {"no_hits"}
