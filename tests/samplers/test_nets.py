import numpy as np
import pytest
from helpers import assert_right
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import ulam
from ulam.samplers.latin_hypercube import LatinHypercube
from ulam.samplers.nets import Net
from ulam.samplers.stratified import Stratified
from ulam.targets import as_target


class Unscrambled:
    def uniform(self, size):
        return np.zeros(size)


def points(dim, start, n, size=64, order=1, seed=1):
    net = Net(dim, start + n, ulam.stream(seed=seed), order)
    return np.concatenate(list(net.blocks(start, n, size)), axis=1)


def test_without_a_scramble_the_points_are_scipys():
    ours = np.concatenate(list(Net(200, 1024, Unscrambled()).blocks(0, 1024, 128)), axis=1)
    gray = np.arange(1024) ^ np.arange(1024) >> 1
    assert np.abs(ours.T[gray] - qmc.Sobol(200, scramble=False).random(1024)).max() < 1e-15


@given(st.integers(0, 700), st.integers(1, 300), st.sampled_from([1, 16, 256]), st.integers(1, 3))
def test_any_stretch_in_any_blocks_is_part_of_one_sequence(start, n, size, order):
    whole = points(3, 0, 1024, 1024, order)
    assert np.array_equal(points(3, start, n, size, order), whole[:, start : start + n])


@pytest.mark.parametrize("order", [1, 2])
def test_every_axis_is_stratified_and_inside_the_open_cube(order):
    u = points(1 if order == 2 else 20, 0, 512, order=order)
    assert (np.sort((u * 512).astype(int)) == np.arange(512)).all()
    assert u.min() > 0 and u.max() < 1


def test_a_second_order_net_is_more_accurate_on_a_smooth_integrand():
    def error(order):
        means = [
            np.exp(points(2, 0, 2**13, 2**13, order, seed).sum(0)).mean() for seed in range(60)
        ]
        return np.sqrt(np.mean((np.array(means) - (np.e - 1) ** 2) ** 2))

    assert error(2) < error(1) / 3


def test_beyond_sobols_dimensions():
    result = ulam.integrate(lambda x: x[-1] * x[-2] + x[0], [(0, 1)] * 21_300, n=512, seed=1)
    assert_right(result, 0.75, within=0.02)


@pytest.mark.parametrize("sampler", [Stratified(), LatinHypercube()])
def test_grids_put_one_point_in_each_cell(sampler):
    batches = sampler.draw(as_target([(0, 1)] * 2), 100, ulam.stream(seed=1))
    x = np.concatenate([batch.points for batch in batches], axis=1)
    if isinstance(sampler, Stratified):
        assert len({tuple(cell) for cell in (x.T * 10).astype(int)}) == 100
    else:
        assert (np.sort((x * 100).astype(int)) == np.arange(100)).all()
