"""Each warning is given where it is due, and its remedy works."""

import json
import math
import re

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam

PLAIN = ["uniform", "sobol", "stratified", "antithetic", "latin-hypercube"]


def run(f, target, sampler="uniform", **options):
    return quietly(ulam.integrate, f, target, sampler=sampler, **{"n": 2**17, "seed": 1} | options)


def message(result, code):
    return next(warning.message for warning in result.warnings if warning.code == code)


@pytest.mark.parametrize("sampler", [*PLAIN, "kronecker"])
@pytest.mark.parametrize("order", [0.7, 0.8, 1])
def test_a_pole(order, sampler):
    result = run(lambda x: x**-order, (0, 1), sampler)
    assert not result.reliable
    assert result.diagnostics["tail_index"] == pytest.approx(order, abs=0.2)
    assert float(re.search(r"near x = (\S+);", message(result, "heavy_tail"))[1]) < 1e-3


def test_a_pole_is_seen_under_an_offset_in_a_component_and_in_logs():
    assert "heavy_tail" in codes(run(lambda x: 1e7 - x**-0.8, (0, 1)))
    assert "heavy_tail" in codes(run(lambda x: -9000 - 0.8 * np.log(x), (0, 1), log=True))
    assert message(run(lambda x: [x, x**-0.8], (0, 1)), "heavy_tail").startswith("in component 1:")


def test_a_variance_that_is_just_infinite_is_flagged_and_a_finite_one_is_not():
    assert "heavy_tail" in codes(run(lambda t: t**-0.5, st.expon(), n=2**20))
    assert run(lambda t: t**-0.25, st.expon()).reliable


def test_the_remedy_for_a_pole():
    cured = run(lambda x: x**-0.8, (0, 1), ulam.Importance(st.powerlaw(0.15)))
    assert cured.reliable
    assert_right(cured, 5, within=0.01)


def test_a_proposal_with_a_light_tail_and_its_remedy():
    light, heavy = (
        run(lambda x: x, st.expon(), ulam.Importance(st.expon(scale=s))) for s in (1 / 3, 2)
    )
    assert "heavy_tail" in codes(light) and heavy.reliable
    assert_right(heavy, 1, within=2e-3)


@pytest.mark.parametrize("sampler", [*PLAIN, "vegas", "metropolis"])
def test_no_hits_gives_an_upper_bound(sampler):
    result = quietly(ulam.expect, lambda z: z > 8, st.norm(), sampler=sampler, n=2**15, seed=1)
    low, high = result.interval()
    assert "no_hits" in codes(result) and low == 0 and 3 / 2**15 * 0.99 < high < 0.01
    assert "below" in message(result, "no_hits")


def test_no_hits_in_a_ball_and_its_remedy():
    options = {"where": lambda x: (x**2).sum(axis=0) <= 1, "n": 20_000}
    missed = run(lambda x: 1, [(-1, 1)] * 20, **options)
    assert missed.interval() == pytest.approx((0, 2**20 * 3 / 20_000), rel=0.01)
    aimed = run(
        lambda x: 1, [(-1, 1)] * 20, ulam.Importance([st.norm(0, 20**-0.5)] * 20), **options
    )
    assert codes(missed) == {"no_hits"} and aimed.reliable
    assert_right(aimed, 0.02580689139, within=5e-4)


def test_no_bound_is_claimed_for_values_of_unknown_size():
    assert run(lambda x: np.where(x < 1e-12, 1e20, 0), (0, 1)).interval() == (-np.inf, np.inf)


def test_an_event_that_never_failed():
    result = run(lambda z: z < 8, st.norm())
    assert "no_hits" in codes(result)
    assert result.interval() == pytest.approx((1 - 3 / 2**17, 1), abs=1e-7)


@pytest.mark.parametrize("sampler", PLAIN)
def test_a_narrow_peak(sampler):
    def peak(x):
        return np.exp(-400 * ((x - 0.5) ** 2).sum(axis=0))

    assert "low_ess" in codes(run(peak, [(0, 1)] * 8, sampler))
    assert "low_ess" in codes(run(st.norm(116, 3.81).pdf, (0, np.inf), sampler, n=2**13))


def test_the_remedy_for_a_narrow_peak():
    def peak(x):
        return np.exp(-400 * ((x - 0.5) ** 2).sum(axis=0))

    for sampler in ("auto", ulam.Importance(st.multivariate_t([0.5] * 8, np.eye(8) / 400, df=4))):
        aimed = run(peak, [(0, 1)] * 8, sampler)
        assert aimed.reliable
        assert_right(aimed, (math.pi / 400) ** 4, within=0.02 * (math.pi / 400) ** 4)


def test_a_short_period_and_its_remedy():
    assert "rng_period" in codes(run(np.sin, (0, 1), rng=ulam.LCG(21, 1, 4096)))
    assert run(np.sin, (0, 1), rng=ulam.LCG(69069, 1, 2**32)).reliable


class Sticky(ulam.Sampler):
    def draw(self, target, n, stream):
        yield target.from_unit(np.repeat(stream.points(target.dim, -(-n // 64)), 64, axis=1)[:, :n])


def test_a_false_claim_of_independence_and_its_remedy():
    claimed = run(lambda x: x, (0, 1), Sticky())
    assert codes(claimed) == {"replicates_disagree"}
    honest = Sticky()
    honest.independent = False
    for result in (claimed, run(lambda x: x, (0, 1), honest)):
        assert result.stderr == pytest.approx((64 / 12 / 2**17) ** 0.5, rel=0.4)
    assert run(lambda x: x, (0, 1), honest).reliable


@pytest.mark.parametrize("sampler", ["uniform", "sobol"])
def test_a_generator_that_ignores_its_seed(sampler):
    class Deaf(ulam.RNG):
        def blocks(self, seed):
            generator = np.random.default_rng(0)
            while True:
                yield generator.random(4096)

    assert "replicates_disagree" in codes(run(np.sin, (0, 1), sampler, rng=Deaf()))


def test_one_replicate_of_dependent_points_has_no_error_bar():
    result = run(np.sin, (0, 1), "sobol", replicates=1)
    assert result.stderr == np.inf and codes(result) == {"too_few_replicates"}


def test_warnings_show_in_print_and_in_json():
    result = run(lambda x: 1 / x, (0, 1))
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert "heavy_tail" in str(result) and data["reliable"] is False
    assert "heavy_tail" in {warning["code"] for warning in data["warnings"]}


ORDINARY = {
    "smooth": (lambda x: np.exp(x.sum(axis=0)), [(0, 1)] * 5, (math.e - 1) ** 5),
    "disc": (lambda x: (x**2).sum(axis=0) < 1, [(0, 1)] * 2, math.pi / 4),
    "step": (lambda x: x + (x < 0.2137), (0, 1), 0.7137),
    "skewed": (lambda z: np.exp(z / 2), st.norm(), math.exp(1 / 8)),
}
TRAPS = {
    "pole": (lambda x: x**-0.65, (0, 1), 1 / 0.35),
    "rare": (lambda x: x.prod(axis=0) > 0.87, [(0, 1)] * 3, st.gamma(3).cdf(-math.log(0.87))),
    "product": (lambda x: (2 * x).prod(axis=0), [(0, 1)] * 25, 1),
}


@pytest.mark.parametrize("sampler", ["uniform", "sobol", "auto"])
@pytest.mark.parametrize("cases", [ORDINARY, TRAPS], ids=["ordinary", "traps"])
def test_a_slice_of_the_calibration_study(cases, sampler):
    outcomes = []
    for f, target, truth in cases.values():
        for seed in range(50):
            result = run(f, target, sampler, n=4096, seed=seed)
            low, high = result.interval()
            half = result.interval(0.5)
            outcomes.append((low <= truth <= high, result.reliable, half[0] <= truth <= half[1]))
    covers, reliable, covers_at_half = np.array(outcomes).T
    assert (reliable & ~covers).mean() < 0.09
    if cases is ORDINARY:
        assert reliable.mean() > 0.95 and 0.4 < covers_at_half.mean() < 0.7


@pytest.mark.parametrize("sampler", ["stratified", "latin-hypercube"])
def test_a_pole_whose_largest_values_came_out_small_is_still_covered(sampler):
    """Those are the runs that escape the warning, and they are all too low."""
    results = [run(lambda x: x**-0.42, (0, 1), sampler, n=4096, seed=seed) for seed in range(200)]
    intervals = np.array([result.interval() for result in results if result.reliable])
    assert len(intervals) > 40
    assert np.mean((intervals[:, 0] <= 1 / 0.58) & (intervals[:, 1] >= 1 / 0.58)) > 0.8


@pytest.mark.parametrize("rate", [4, -4])
def test_auto_leaves_no_spike_in_a_lognormal_tail(rate):
    values = [
        run(lambda z: np.exp(rate * z - 8), st.norm(), "auto", n=4096, seed=seed).value
        for seed in range(60)
    ]
    # One power law for the whole tail leaves a typical error of 2e-3.
    assert np.median(np.abs(np.subtract(values, 1))) < 1.2e-3


def twin_peaks(x):
    bumps = sum(np.exp(-200 * ((x - at) ** 2).sum(axis=0)) for at in (0.3, 0.7))
    return bumps / (2 * (np.pi / 200) ** 3)


@pytest.mark.parametrize(
    ("f", "target", "truth"),
    [(twin_peaks, [(0, 1)] * 6, 1), (lambda z: abs(z) > 4, st.norm(), 2 * st.norm.sf(4))],
    ids=["a second peak", "the edge of a rare event"],
)
def test_vegas_seldom_starves_a_region_in_silence(f, target, truth):
    results = [run(f, target, "vegas", n=2**16, seed=seed) for seed in range(40)]
    # A map left to close in misses in a half and in a fifth of the runs.
    assert sum(r.reliable and not r.interval()[0] <= truth <= r.interval()[1] for r in results) < 7


def test_a_loose_tolerance_at_a_pole_is_met_without_a_warning():
    result = ulam.integrate(
        lambda x: x[0] ** -0.44 * (1 + x[1]), [(0, 1)] * 2, rtol=3e-3, n=2**18, seed=1
    )
    assert_right(result, 1.5 / 0.56, within=4e-3)
    assert result.n < 2**16
