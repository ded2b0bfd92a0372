import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import ulam_genz
from scipy import integrate, stats

import ulam

ON_THE_CUBE = [
    *ulam_genz.FAMILIES.values(),
    ulam_genz.SobolG,
    ulam_genz.Bratley,
    ulam_genz.DiagonalPeaks,
]


def gauss_legendre(f, breaks):
    """A product rule with 40 nodes on each side of every axis's kink."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes = (nodes + 1) / 2
    axes = [np.r_[cut * nodes, cut + (1 - cut) * nodes] for cut in breaks]
    widths = [np.r_[cut * weights, (1 - cut) * weights] / 2 for cut in breaks]
    x = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(breaks), -1))
    return f(x) @ np.prod(np.meshgrid(*widths, indexing="ij"), axis=0).ravel()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ON_THE_CUBE)
def test_exact_value_is_what_quadrature_gives(kind, dim):
    f = kind(dim)
    breaks = getattr(f, "u", [0.5] * dim)
    assert f.exact == pytest.approx(gauss_legendre(f, breaks), rel=1e-11)


@pytest.mark.parametrize("difficulty", [1e-3, 1.85, 1e4])
@pytest.mark.parametrize("dim", [1, 2, 7])
def test_corner_peak_matches_the_sum_over_corners_in_exact_arithmetic(dim, difficulty):
    f = ulam_genz.CornerPeak(dim, seed=5, difficulty=difficulty)
    a = [Fraction(value) for value in f.a]
    corners = itertools.product([0, 1], repeat=dim)
    total = sum(
        (-1) ** sum(on) / (1 + sum(itertools.compress(a, on), Fraction())) for on in corners
    )
    truth = total / (math.factorial(dim) * math.prod(a))
    assert f.exact == pytest.approx(float(truth), rel=1e-13, abs=0)


@pytest.mark.parametrize(("dim", "a"), [(32, 0.05), (32, 3.0), (100, 0.02), (500, 0.001)])
def test_corner_peak_stays_accurate_in_many_dimensions(dim, a):
    # With equal steepness the sum over corners telescopes.
    truth = 1 / math.prod(1 + k * Fraction(a) for k in range(1, dim + 1))
    assert ulam_genz.CornerPeak(dim, a=a).exact == pytest.approx(float(truth), rel=1e-11, abs=0)


@pytest.mark.parametrize("dim", [1, 3, 25, 100, 360])
def test_keister_matches_its_radial_integral(dim):
    radius = stats.chi(dim, scale=math.sqrt(0.5))
    mean = integrate.quad(lambda r: np.cos(r) * radius.pdf(r), 0, 25, epsabs=1e-12, limit=200)[0]
    assert ulam_genz.Keister(dim).exact == pytest.approx(np.pi ** (dim / 2) * mean, rel=1e-9)


def test_asian_option_with_one_date_is_the_black_scholes_call():
    assert ulam_genz.AsianOption(1).exact == pytest.approx(10.450583572, rel=1e-9)


def test_asian_option_pays_on_the_simulated_path():
    steps = np.random.default_rng(1).normal(size=(12, 50))
    path = 100 * np.exp(np.cumsum(0.03 / 12 + 0.2 * steps / np.sqrt(12), axis=0))
    payoff = np.exp(-0.05) * np.maximum(stats.gmean(path) - 100, 0)
    np.testing.assert_allclose(ulam_genz.AsianOption(12)(steps), payoff, atol=1e-10)


def test_seed_picks_the_member_and_difficulty_scales_it():
    first, again, other = (ulam_genz.Gaussian(6, seed, difficulty=3) for seed in (1, 1, 2))
    assert first.exact == again.exact != other.exact
    assert first.a.sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"dim": 0}, "dim"),
        ({"dim": 2.5}, "2.5"),
        ({"difficulty": -1}, "difficulty"),
        ({"a": [1, 2]}, r"\[1, 2\]"),
        ({"u": 1.5}, "1.5"),
        ({"a": 1, "difficulty": 2}, "not both"),
        ({"dim": 300}, "range of a float"),
    ],
)
def test_bad_settings_are_named(settings, named):
    with pytest.raises(ulam.UlamError, match=named):
        ulam_genz.ProductPeak(**settings)


@pytest.mark.parametrize("dim", [1, 8])
@pytest.mark.parametrize("name", ulam_genz.ulam_integrands())
def test_conforms(name, dim):
    report = ulam.testing.check_integrand(f"{name}(dim={dim})")
    assert report.passed, report
