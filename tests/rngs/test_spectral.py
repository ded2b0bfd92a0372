import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ulam
from ulam.rngs.spectral import spectral_test


@pytest.mark.parametrize(
    ("setting", "nu_squared", "score"),
    [
        ((65539, 0, 2**31), [536936458, 118, 116, 116, 116], 0.01191),
        ((16807, 0, 2**31 - 1), [282475250, 408197, 21682, 4439, 895], 0.33751),
        ((48271, 0, 2**31 - 1), [1990735345, 1433881, 47418, 4404, 1402], 0.43642),
        ((69069, 1, 2**32), [4243209856, 2072544, 52804, 6990, 242], 0.29899),
        ((2891336453, 1, 2**32), [2824432234, 2148194, 59050, 7208, 1740], 0.75466),
    ],
)
def test_reference_values(setting, nu_squared, score):
    spectrum = ulam.LCG(*setting).spectral_test()
    assert list(spectrum.nu_squared) == list(range(2, 9))
    assert list(spectrum.nu_squared.values())[:5] == nu_squared
    assert spectrum.score == pytest.approx(score, abs=5e-6)


def test_randu_lattice():
    spectrum = ulam.LCG(65539, 0, 2**31).spectral_test()
    assert (spectrum.modulus, spectrum.vectors[3]) == (2**29, (9, -6, 1))


@settings(max_examples=25)
@given(st.integers(1, 300), st.integers(1, 120))
def test_agrees_with_trying_every_short_vector(a, m):
    found = spectral_test(a, m).nu_squared
    for t, reach in [(2, 12), (3, 6), (4, 4), (5, 3)]:
        vectors = np.array(list(itertools.product(range(-reach, reach + 1), repeat=t)))
        squares = (vectors**2).sum(axis=1)[vectors @ [pow(a, k, m) for k in range(t)] % m == 0]
        assert found[t] == squares[squares > 0].min()


def test_outputs_of_a_wide_generator_lie_on_its_planes():
    rng = ulam.LCG(6364136223846793005, 1, 2**64)
    for t, normal in rng.spectral_test().vectors.items():
        heights = np.array(normal) @ ulam.stream(rng, 1).points(t, 100)
        assert np.abs(np.sin(np.pi * (heights - heights[0]))).max() < 1e-4
