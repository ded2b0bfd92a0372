import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as hst

import ulam
from ulam.transforms.axis_table import BINS, AxisTable
from ulam.transforms.sphere import from_sphere, to_sphere


@pytest.mark.parametrize("name", ulam.available("transform"))
def test_a_built_in_transform_passes_the_kit(name):
    report = ulam.testing.check_transform(name)
    assert report.passed, report


class Power(ulam.Transform):
    def __init__(self, p=None):
        self.p = p

    def fit(self, sample):
        return type(self)(1.5) if self.p is None else None

    def forward(self, y):
        return ulam.Batch(y**self.p, (self.p * y ** (self.p - 1)).prod(axis=0))

    def inverse(self, x):
        return Power(1 / self.p).forward(x)


class OffByTwoPercent(Power):
    def forward(self, y):
        return super().forward(y).reweighted(0.98)


class LeavesAGap(Power):
    def forward(self, y):
        return ulam.Batch(0.99 * y, 0.99 ** len(y))

    def inverse(self, x):
        return ulam.Batch(x / 0.99, 0.99 ** -len(x))


class WrongInverse(Power):
    def inverse(self, x):
        return self.forward(x)


class InPlace(Power):
    def forward(self, y):
        batch = super().forward(y)
        y[...] = batch.points
        return batch


class NoBatch(Power):
    def forward(self, y):
        return y**self.p


@pytest.mark.parametrize(
    ("transform", "check"),
    [
        (OffByTwoPercent, "jacobian"),
        (LeavesAGap, "unbiased"),
        (WrongInverse, "inverse"),
        (InPlace, "maps"),
        (NoBatch, "fits"),
    ],
)
def test_the_kit_finds_a_fault(transform, check):
    problems = [(lambda x: x[0] * x[1], [(0, 1)] * 2, 0.25)]
    rows = ulam.testing.check_transform(transform, problems).rows
    assert next(row.name for row in rows if row.status == "fail") == check


@given(hst.integers(0, 10**6), hst.floats(0, 4))
def test_any_axis_table_is_a_bijection_whose_jacobian_is_its_slope(seed, roughness):
    densities = np.exp(roughness * np.random.default_rng(seed).random((1, BINS)))
    table = AxisTable.identity().refined(np.array([0]), densities)
    y = (np.arange(16 * BINS)[None] + 0.5) / (16 * BINS)
    batch = table.forward(y)
    u, jacobian = batch.points, np.exp(batch.log_magnitudes())
    assert u.min() > 0 and u.max() < 1 and (np.diff(u) > 0).all()
    slopes = (table.forward(y + 1e-7).points - table.forward(y - 1e-7).points)[0] / 2e-7
    assert np.allclose(jacobian, slopes, rtol=1e-4, atol=1e-6)
    assert np.allclose(table.inverse(u).points, y)


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 8, 11])
def test_points_on_the_sphere_are_uniform(dim):
    y = ulam.stream(seed=dim).points(dim - 1, 40_000)
    x = to_sphere(y)
    assert np.allclose((x * x).sum(axis=0), 1) and np.allclose(from_sphere(3 * x), y)
    assert np.allclose(x @ x.T / x.shape[1], np.eye(dim) / dim, atol=0.01)
    assert np.allclose((x**4).mean(axis=1), 3 / (dim * (dim + 2)), rtol=0.06)
