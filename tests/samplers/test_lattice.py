import importlib.util
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_right
from scipy import special

import ulam
from ulam.samplers.screened import ScreenedSobol

CUBE = [(0, 1)] * 3


def test_the_points_of_a_power_of_two_are_a_shifted_lattice():
    x = ulam.sample(CUBE, 256, sampler="lattice(tent=False)", seed=1).points
    steps = (x - x[:, :1]) % 1 * 256
    assert np.allclose(steps, steps.round())
    steps = steps.round().astype(int) % 256
    vector = steps[:, steps[0] == 1]
    assert (steps == vector * steps[0] % 256).all() and len(set(steps[0])) == 256


def test_a_periodic_function_is_integrated_to_rounding():
    def f(x):
        return np.exp(np.sin(2 * np.pi * x).sum(axis=0) / 2)

    result = ulam.integrate(f, CUBE, sampler="lattice(tent=False)", n=2**17, seed=1)
    assert result.value == pytest.approx(special.i0(0.5) ** 3, rel=1e-12)


@pytest.mark.parametrize("sampler", ["lattice", ScreenedSobol(2**10)])
def test_a_grown_run_is_the_run_that_a_fixed_budget_gives(sampler):
    def f(x):
        return np.exp(x.sum(axis=0))

    grown = ulam.integrate(f, CUBE, sampler=sampler, rtol=2e-6, seed=1)
    fixed = ulam.integrate(f, CUBE, sampler=sampler, n=grown.n, replicates=grown.replicates, seed=1)
    assert grown.n > 2**14 and grown.value == pytest.approx(fixed.value, rel=1e-14)
    assert_right(grown, np.expm1(1) ** 3, within=1e-5)


def test_more_dimensions_than_the_vector_has():
    result = ulam.integrate(
        lambda x: x[-1] * x[-2] + x[0], [(0, 1)] * 1030, sampler="lattice", n=2**12, seed=1
    )
    assert_right(result, 0.75, within=0.01)


def test_the_construction_picks_the_component_with_the_least_error():
    path = Path(__file__).parents[2] / "scripts" / "lattice_vector.py"
    spec = importlib.util.spec_from_file_location("lattice_vector", path)
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    *earlier, last = script.generating_vector(4, 7, 7)

    def error(vector):
        x = np.outer(vector, np.arange(128)) % 128 / 128
        return (1 + script.weight(np.arange(4))[:, None] * script.kernel(x)).prod(axis=0).mean()

    assert error([*earlier, last]) == pytest.approx(
        min(error([*earlier, z]) for z in range(1, 128, 2)), rel=1e-12
    )


def test_screening_scrambles_lowers_the_error_on_a_smooth_function():
    def spread(sampler):
        options = {"sampler": sampler, "n": 200 * 2**10, "replicates": 200, "seed": 1}
        return ulam.integrate(lambda x: np.exp(x.sum(axis=0) / 4), CUBE, **options).stderr

    assert spread(ScreenedSobol(2**10)) < 0.7 * spread("sobol")
