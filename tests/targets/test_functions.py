"""Functions as people write them are read rightly or refused, never misread."""

import math
import traceback

import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam

SQUARE = [(0, 1)] * 2


def branching(x):
    if x[0] > x[1]:
        return x[0]
    return x[1]


@pytest.mark.parametrize(
    ("f", "bounds", "truth"),
    [
        (branching, SQUARE, 2 / 3),
        (math.sqrt, (0, 1), 2 / 3),
        (lambda x: max(x), SQUARE, 2 / 3),
        (lambda x: max(x, 0.5), (0, 1), 5 / 8),
        (lambda x: np.dot(x, x), SQUARE, 2 / 3),
        (lambda x: np.sum(x**2), SQUARE, 2 / 3),
        (lambda x: np.sum(x**2), [(0, 1)] * 5, 5 / 3),
        (lambda x: np.all(x < 0.3), SQUARE, 0.09),
        (lambda x: float(np.linalg.norm(x - 0.5) < 0.1), SQUARE, math.pi / 100),
        (lambda x: x[0] * (np.max(x) < 0.9), SQUARE, 0.9**3 / 2),
        (lambda x: x[0] + (np.max(x) > 0.9995) / 10, SQUARE, 0.5001),
        (lambda x: x[0] / x.sum(), SQUARE, 0.5),
        (lambda x: [x[0], np.prod(x)], SQUARE, [0.5, 0.25]),
        (lambda x: x * np.arange(1, 6) / 5, (0, 1), np.arange(1, 6) / 10),
        (lambda x: x**2, [(0, 1)] * 5, None),
    ],
)
def test_a_function_of_one_point(f, bounds, truth):
    result = quietly(ulam.integrate, f, bounds, n=4000, seed=1)
    assert_right(result, np.full(5, 1 / 3) if truth is None else truth, within=5e-3)
    assert codes(result) == (set() if truth is None else {"slow_integrand"})
    assert result.reliable


def test_the_warning_is_issued_once_at_the_callers_line_and_can_be_declined():
    with pytest.warns(ulam.UlamWarning, match="slow_integrand") as caught:
        ulam.integrate(math.sin, (0, 1), n=1000, seed=1)
    assert [warning.filename for warning in caught] == [__file__]
    assert not ulam.integrate(math.sin, (0, 1), n=1000, seed=1, vectorized=False).warnings


@pytest.mark.parametrize(
    "f",
    [
        lambda x: ((x - np.array([[0.0], [0.0]])) ** 2).sum(axis=0),
        lambda x: x[0, :] ** 2 + x[1, :] ** 2,
        lambda x: np.full(x.shape[1], 2 / 3),
    ],
)
def test_a_function_of_batches_only(f):
    assert_right(ulam.integrate(f, SQUARE, n=4000, seed=1), 2 / 3, within=1e-3)


@pytest.mark.parametrize("dim", [1, 2, 5, 6])
@pytest.mark.parametrize(
    "f", [lambda x: x[:, 0], lambda x: x.sum(axis=1), lambda x, y: x * y, np.hypot]
)
def test_another_layout_is_explained(f, dim):
    with pytest.raises(ulam.UlamError, match=r"shape \(d, m\).*x\[0\]"):
        ulam.integrate(f, [(0, 1)] * dim, n=1000)


def test_indexing_one_variable_is_explained():
    with pytest.raises(ulam.UlamError, match="use x itself"):
        ulam.integrate(lambda x: x[0] ** 2, (0, 1))


def test_a_promise_of_batches_is_checked():
    with pytest.raises(ValueError, match=r"returned shape \(\)"):
        ulam.integrate(lambda x: np.sum(x**2), SQUARE, vectorized=True)


@pytest.mark.parametrize("f", [lambda x: None, lambda x: "one", lambda x: {"a": None}])
def test_values_that_are_not_numbers(f):
    with pytest.raises(ulam.UlamError, match="must return numbers"):
        ulam.integrate(f, (0, 1))


def doubling(x):
    x *= 2
    return x[0]


def doubling_in_big_batches(x):
    if x.ndim > 1 and x.shape[1] > 100:
        return doubling(x)
    return 2 * x[0]


@pytest.mark.parametrize("sampler", ["uniform", "auto", "antithetic"])
@pytest.mark.parametrize(
    ("f", "truth"), [(doubling, 1), (doubling_in_big_batches, 1), (lambda x: x[1], 0.5)]
)
def test_changing_x_or_returning_a_view_of_it(f, truth, sampler):
    control = (lambda x: x[0] ** 2, 1 / 3)
    result = ulam.integrate(f, SQUARE, sampler=sampler, controls=[control], n=20_000, seed=1)
    assert_right(result, truth, within=3e-3)


def test_a_function_that_reuses_its_output():
    out = np.empty(2)

    def f(x):
        out[:] = math.sin(x), math.cos(x)
        return out

    result = ulam.integrate(f, (0, 1), n=1000, seed=1, vectorized=False)
    assert_right(result, [1 - math.cos(1), math.sin(1)], within=1e-3)


def test_noise_that_ignores_x_is_no_constant():
    noise = np.random.default_rng(1)
    result = quietly(ulam.integrate, lambda x: noise.random(), (0, 1), sampler="uniform", n=4000)
    assert_right(result, 0.5, within=5e-3)


def test_a_coin_that_takes_arguments_is_no_constant():
    noise = np.random.default_rng(1)
    options = {"args": (0.5,), "sampler": "uniform", "n": 4000, "n_jobs": 1}
    result = quietly(ulam.integrate, lambda x, p: noise.random() < p, (0, 1), **options)
    assert_right(result, 0.5, within=1e-2)


@pytest.mark.parametrize(("args", "truth"), [((2, 3), 0.5), (2, 1.0)])
def test_arguments(args, truth):
    result = ulam.integrate(lambda x, a, b=1: a * x**b, (0, 1), args=args, n=4000, seed=1)
    assert_right(result, truth, within=1e-4)


@pytest.mark.parametrize("late", [False, True])
def test_the_users_exception_keeps_its_type_and_traceback(late):
    def broken(x):
        if not late or np.size(x) > 100:
            raise KeyError("mine")
        return x

    with pytest.raises(KeyError, match="mine") as caught:
        ulam.integrate(broken, (0, 1))
    assert "in broken" in "".join(traceback.format_tb(caught.tb))
