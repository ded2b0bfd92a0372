import numpy as np
import pytest
from helpers import assert_right

import ulam
from ulam import Density, Gibbs

RHO = 0.8
TARGET = Density(lambda x: -(x[0] ** 2 - 2 * RHO * x[0] * x[1] + x[1] ** 2) / 0.72, dim=2)


def given(other):
    return lambda x, stream: RHO * x[other] + 0.6 * stream.normal(x.shape[1])


def both(x, stream):
    z = stream.normal(x.shape)
    return [z[0], RHO * z[0] + 0.6 * z[1]]


@pytest.mark.parametrize(
    "conditionals",
    [[given(1), given(0)], [given(1), None], {1: given(0)}, {(0, 1): both}, None],
    ids=["all", "first", "second", "block", "none"],
)
def test_the_covariance_is_right(conditionals):
    result = ulam.expect(
        lambda x: x * x[0], TARGET, sampler=Gibbs(conditionals), n=10**5, seed=1, n_jobs=1
    )
    assert_right(result, [1, RHO], within=0.02)


def test_each_coordinate_gets_its_own_step():
    widths = np.array([[1e-4], [1e4]])
    target = Density(lambda x: -((x / widths) ** 2).sum(axis=0) / 2, dim=2)
    draws = ulam.sample(target, 20_000, sampler="gibbs", seed=1, n_jobs=1)
    assert draws.points.std(axis=1) == pytest.approx(widths[:, 0], rel=0.05)
    assert max(row["tau"] for row in draws.summary().values()) < 7


@pytest.mark.parametrize(
    ("target", "conditionals", "message"),
    [
        (TARGET, [given(1)], "do not match its 2"),
        (TARGET, {2: given(1)}, "do not match its 2"),
        (TARGET, given(1), "list or a dict"),
        (TARGET, [lambda x, stream: stream.normal(), None], "draw anew for each"),
        (TARGET, [lambda x, stream: x[0] * np.nan, None], "not finite"),
        ([(0, 1), (0, 1)], [given(1), given(0)], "where the density is 0"),
    ],
)
def test_bad_conditionals_are_named(target, conditionals, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.sample(target, 100, sampler=Gibbs(conditionals), seed=1)
