"""What a user's function is handed, and that fusing steps changes none of it."""

import numpy as np
import pytest
import scipy.stats as st

import ulam
from ulam.samplers.adaptive.composition import Composition
from ulam.samplers.lattice import Lattice
from ulam.samplers.mapped import Mapped
from ulam.samplers.sobol import Sobol
from ulam.targets import Box
from ulam.transforms.axes import Axes
from ulam.transforms.axis_table import AxisTable
from ulam.transforms.korobov import Korobov


@pytest.mark.parametrize("sampler", ["uniform", "sobol", "lattice", "auto"])
@pytest.mark.parametrize("n", [2**12, 2**17])
def test_batches_have_no_large_power_of_two_in_their_length(sampler, n):
    lengths = []

    def path_mean(z):
        lengths.append(z.shape[1])
        return np.cumsum(z, axis=0).mean(axis=0) ** 2

    result = ulam.expect(path_mean, [st.norm()] * 32, sampler=sampler, n=n, seed=1, n_jobs=1)
    assert abs(result.value - 33 * 65 / 6 / 32) < 5 * result.stderr
    assert max(lengths) > 128 and all(m % 64 for m in lengths if m >= 128)


@pytest.mark.parametrize("outer", [(), (Korobov(),)])
@pytest.mark.parametrize("points", [Sobol(), Sobol(2), Lattice(), Lattice(False)])
def test_a_fused_axis_map_gives_the_points_of_its_steps(points, outer):
    target, cube = Box([(1, 3), (0, np.inf), (-1, 0)]), Box([(0, 1)] * 3)
    table = AxisTable(np.array([0, 2]), np.random.default_rng(1).uniform(0.1, 1, (2, 257)))
    composition = Composition((*outer, Axes(table)), np.full((2, 3), 0.01))
    fused = Mapped(points, composition).extend(target, 100, 40_000, ulam.stream(seed=1))
    steps = points.extend(cube, 100, 40_000, ulam.stream(seed=1))
    for batch, unit in zip(fused, steps, strict=True):
        expected = composition.to_target(target, *composition.forward(unit))
        np.testing.assert_array_equal(batch.points, expected.points)
        np.testing.assert_allclose(batch.weights, expected.weights, 1e-15)
