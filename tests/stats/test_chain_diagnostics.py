import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as hs
from scipy.signal import lfilter

from ulam.stats import thermodynamic
from ulam.stats.convergence import Mixing, SplitDiagnostics, autocorrelation, diagnose


def autoregressive(rho, chains=4, length=1001, seed=0):
    """Variance 1, correlation rho**lag, and so the autocorrelation time (1 + rho) / (1 - rho)."""
    noise = np.random.default_rng(seed).normal(size=(chains, length))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


def streamed(draws, cuts=()):
    halves = SplitDiagnostics(np.zeros((1, 1)), np.ones((1, 1)), *draws.shape)
    for block in np.split(draws.T[:, None], cuts):
        halves.add(block)
    return Mixing.of(halves.counts())


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "draws",
    [
        autoregressive(0.8),
        autoregressive(-0.5),
        np.exp(3 * autoregressive(0.5)),
        np.round(3 * autoregressive(0.9)),
        autoregressive(0.5) + np.arange(4)[:, None],
        autoregressive(0.5) * [[1], [1], [1], [4]],
    ],
    ids=["slow", "antithetic", "heavy", "ties", "apart", "wider"],
)
def test_diagnostics_agree_with_arviz(draws):
    arviz = pytest.importorskip("arviz")
    ours = diagnose(draws)
    assert ours["rhat"] == pytest.approx(float(arviz.rhat(draws)), rel=1e-6)
    assert ours["ess_bulk"] == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=0.01)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert ours["ess_tail"] == pytest.approx(float(tail), rel=0.01)
    assert ours["mcse"] == pytest.approx(np.asarray(arviz.mcse(draws)).item(), rel=0.01)


def test_the_autocorrelation_time_is_that_of_theory():
    draws = autoregressive(0.8, chains=400)
    assert diagnose(draws)["tau"] == pytest.approx(9, rel=0.05)
    assert streamed(draws).tau[0] == pytest.approx(9, rel=0.15)
    assert autocorrelation(draws)[:6] == pytest.approx(0.8 ** np.arange(6), abs=0.01)


def test_stuck_chains_have_no_effective_samples():
    for draws in (np.full((4, 100), 0.1), np.arange(4.0)[:, None] + np.zeros(100)):
        diagnostics = diagnose(draws)
        assert (diagnostics["ess_bulk"], diagnostics["ess_tail"], diagnostics["rhat"]) == (
            0,
            0,
            np.inf,
        )
        assert streamed(draws).rhat[0] == np.inf


def test_running_sums_see_chains_that_differ_in_place_in_width_or_in_time():
    draws = autoregressive(0.5)
    assert streamed(draws).rhat[0] < 1.01
    assert streamed(draws + np.array([[0], [0], [0], [1.5]])).rhat[0] > 1.1
    assert streamed(draws * [[0.3], [1], [1], [2]]).rhat[0] > 1.1
    assert streamed(draws + np.linspace(-1, 1, 1001)).rhat[0] > 1.1


@given(hs.lists(hs.integers(0, 51), max_size=5))
def test_running_sums_do_not_depend_on_the_batches(cuts):
    draws = autoregressive(0.5, length=51)
    assert streamed(draws, sorted(cuts)).rhat == pytest.approx(streamed(draws).rhat, rel=1e-12)


@pytest.mark.parametrize("rungs", [5, 9, 17])
def test_the_estimated_error_of_a_ladder_covers_its_true_error(rungs):
    # A standard normal prior and the log-likelihood -500 x².
    betas = np.geomspace(1e-4, 1, rungs)
    means = (-500 / (1 + 1000 * betas))[:, None]
    error = thermodynamic.integral(betas, means, 2 * means**2)[0] + np.log(1001 / 1.1) / 2
    assert abs(error) < thermodynamic.discretisation_error(betas, means, 2 * means**2)
    assert abs(error) < (2 / rungs) ** 4


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.array([1.0, 4, 2, 8, 5])
    error = thermodynamic.jackknife_error(thermodynamic.leave_one_out(values))
    assert error == pytest.approx(values.std(ddof=1) / np.sqrt(5))
