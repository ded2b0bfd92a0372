import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats as st

import ulam
from ulam import plot

X = np.arange(10.0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fitted():
    return ulam.fit(lambda x, a, b: a + b * x, X, 1 + 2 * X, sigma=1.5, n=20_000, seed=1, n_jobs=1)


def test_a_trace_runs_from_the_start_through_marked_warm_up():
    draws = ulam.sample(st.norm(), 4000, sampler=ulam.Metropolis(100, warmup=300), seed=1)
    ax = plot.trace(draws)
    steps, values = ax.lines[0].get_data()
    assert values[0] == 100 and (np.diff(steps) > 0).all()
    assert (values[steps > 300] == draws.chains[0, :, 0]).all()
    assert ax.patches[0].get_label() == "warm-up" and ax.patches[0].get_width() == 300


def test_the_autocorrelation_falls_from_one(fitted):
    curve = plot.autocorrelation(fitted, "b", lags=20).lines[-1]
    assert curve.get_label() == "b" and len(curve.get_ydata()) == 21
    assert curve.get_ydata()[[0, -1]] == pytest.approx([1, 0], abs=0.05)


def test_the_corner_plot_has_a_panel_for_each_pair(fitted):
    grid = plot.corner(fitted)
    assert [panel.get_visible() for panel in grid.flat] == [True, False, True, True]
    assert (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == ("a", "b")
    assert grid[1, 0].collections[0].get_array().sum() == pytest.approx(fitted.n, rel=0.01)


def test_the_band_is_that_of_theory(fitted):
    outline = plot.fit(fitted).collections[0].get_paths()[0].vertices
    at_zero = outline[outline[:, 0] == 0, 1]
    assert (at_zero.min(), at_zero.max()) == pytest.approx((1 - 1.728, 1 + 1.728), abs=0.15)


def test_a_model_that_is_tied_to_its_data_is_drawn_at_the_data():
    draws = ulam.fit(lambda x, a: a * (x - x.mean()), X**2, X**2 - 28.5, sigma=0.1, n=2000, seed=1)
    assert plot.fit(draws).lines[0].get_ydata() == pytest.approx(X**2 - 28.5, abs=0.05)


def test_what_cannot_be_drawn_is_named(fitted):
    with pytest.raises(ulam.UlamError, match="among a, b"):
        plot.trace(fitted, "c")
    with pytest.raises(ulam.UlamError, match="needs 4 axes"):
        plot.corner(fitted, ax=plt.gca())
    with pytest.raises(ulam.UlamError, match=r"result of ulam\.fit"):
        plot.fit(ulam.sample((0, 1), 10))
