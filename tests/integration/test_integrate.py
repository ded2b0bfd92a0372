import json
import math
import subprocess
import sys

import joblib
import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam

BOTH = pytest.mark.parametrize("sampler", ["uniform", "auto"])
CUBE_SAMPLERS = ["uniform", "antithetic", "stratified", "latin-hypercube", "sobol", "vegas", "auto"]


def run(f, bounds=(0, 1), **options):
    return ulam.integrate(f, bounds, **{"n": 20_000, "seed": 1} | options)


@BOTH
def test_constants(sampler):
    result = run(lambda x: 1, [(-math.sqrt(70), math.sqrt(70))] * 4, sampler=sampler)
    assert (result.value, result.stderr) == (pytest.approx(78400, rel=1e-14), 0)
    assert result.cov == [[0]]
    zero = quietly(run, lambda x: 0, [(0, 1)] * 3, sampler=sampler)
    assert (zero.value, codes(zero)) == (0, {"no_hits"})


def test_integers_and_single_precision_are_summed_as_doubles():
    assert_right(run(lambda x: (100 * x).astype(np.int8), sampler="uniform"), 49.5, within=0.25)
    result = run(lambda x: (0.1 + 1e-3 * x).astype(np.float32), sampler="sobol", n=2**25, n_jobs=1)
    assert result.value == pytest.approx(0.1005, rel=1e-8)


@pytest.mark.parametrize("sampler", ["uniform", "sobol"])
def test_scale_and_offset_leave_the_error_as_it_is(sampler):
    def f(x):
        return np.sin(40 * x.sum(axis=0)) + 2

    plain = run(f, [(0, 1)] * 6, sampler=sampler)
    for scale in (1e-170, 1e170, 1e-305, 1e305):
        scaled = run(lambda x, scale=scale: scale * f(x), [(0, 1)] * 6, sampler=sampler)
        assert scaled.value / scale == pytest.approx(plain.value, rel=1e-12)
        assert scaled.stderr / scale == pytest.approx(plain.stderr, rel=1e-9)
    shifted = run(lambda x: 1e9 + f(x), [(0, 1)] * 6, sampler=sampler)
    assert shifted.stderr == pytest.approx(plain.stderr, rel=1e-3)


def test_an_offset_does_not_cancel_in_a_ratio():
    target, options = (
        ulam.Density(lambda x: -x, (0, 4)),
        {"sampler": "uniform", "n": 10**4, "seed": 1},
    )
    plain, shifted = (ulam.expect(lambda x, c=c: c + x, target, **options) for c in (0, 1e9))
    assert shifted.value - 1e9 == pytest.approx(plain.value, abs=1e-6)
    assert shifted.stderr == pytest.approx(plain.stderr, rel=1e-4)


@BOTH
def test_vector_complex_and_log_integrands(sampler):
    assert_right(run(lambda x: (1, 1e60 * x), sampler=sampler), [1, 5e59], within=[1e-9, 3e57])
    assert_right(run(lambda x: (1 + 1j) * x, sampler=sampler), 0.5 + 0.5j, within=3e-3)
    assert_right(run(lambda x: -1000 - x, sampler=sampler, log=True), -1000.458675, within=3e-3)
    wave = run(lambda x: 1e6 * np.sin(x.sum(axis=0)), [(0, math.pi / 8)] * 8, sampler=sampler)
    assert_right(wave, 537.1873411, within=0.3)


def test_covariance_shapes_and_intervals_of_components():
    result = run(lambda x: [[x, -x], [x * x, 1j * x]], sampler="uniform")
    assert result.value.shape == result.stderr.shape == result.interval()[0].shape == (2, 2)
    assert result.per_replicate.shape == (result.replicates, 2, 2)
    real = result.cov[np.ix_([0, 2, 4], [0, 2, 4])] * result.n
    expected = np.array([[1, -1, 1], [-1, 1, -1], [1, -1, 16 / 15]]) / 12
    assert real == pytest.approx(expected, rel=0.03)
    with pytest.raises(TypeError, match="value"):
        float(result)


def test_very_many_components_keep_their_errors_without_a_covariance():
    powers = np.linspace(0, 1, 700)[:, None] + 1
    result = run(lambda x: x**powers, sampler="uniform", n=4000, controls=(np.sin, 1 - math.cos(1)))
    assert result.cov is None
    assert_right(result, 1 / (powers[:, 0] + 1), within=2e-3)


def test_a_log_interval_is_the_log_of_the_plain_one():
    plain = run(np.exp, sampler="uniform")
    logged = run(lambda x: x, sampler="uniform", log=True)
    assert logged.interval() == pytest.approx(np.log(plain.interval()))
    with pytest.raises(ValueError, match="negative"):
        run(lambda x: x, (1, 0), log=True)


@BOTH
@pytest.mark.parametrize("f", [lambda x: np.log(x - 2), lambda x: np.where(x > 0.999, np.inf, x)])
def test_a_value_that_is_not_finite_names_its_point(f, sampler):
    with pytest.raises(ValueError, match=r"integrand is (nan|inf) at x = 0\.\d+"):
        run(f, sampler=sampler)


@BOTH
def test_the_integrand_is_not_called_outside_where(sampler):
    def dome(x):
        assert ((x**2).sum(axis=0) <= 1).all()
        return np.sqrt(1 - (x**2).sum(axis=0))

    result = run(dome, [(-1, 1)] * 2, where=lambda x: (x**2).sum(axis=0) <= 1, sampler=sampler)
    assert_right(result, 2 * math.pi / 3, within=0.011)
    with pytest.raises(ValueError, match="True or False"):
        run(np.sin, where=lambda x: x - 0.5)


@pytest.mark.parametrize("sampler", CUBE_SAMPLERS)
def test_controls_combine_with_any_sampler(sampler):
    def f(x):
        return np.sin(30 * x.sum(axis=0)) + 2 * np.cos(20 * x[0] * x[1]) + 1e-3 * x[2] ** 2

    wave = (np.expm1(30j) / 30j) ** 5
    controls = [
        (lambda x: np.sin(30 * x.sum(axis=0)), wave.imag),
        (lambda x: np.cos(20 * x[0] * x[1]), 1.5482417010434398 / 20),
    ]
    result = quietly(run, f, [(0, 1)] * 5, sampler=sampler, controls=controls * 2)
    assert_right(result, wave.imag + 1.5482417010434398 / 10 + 1e-3 / 3, within=1e-5)


def test_a_control_that_matches_every_value_seen_is_no_certainty():
    options = {"controls": [(lambda z: z, 0)], "sampler": "uniform", "n": 500, "seed": 1}
    result = ulam.expect(lambda z: np.maximum(z, -4), st.norm(), **options)
    assert result.stderr < 1e-8
    assert result.interval()[1] > st.norm.pdf(4) - 4 * st.norm.sf(4)


@BOTH
def test_a_wrong_known_value_is_noticed(sampler):
    result = quietly(run, np.exp, sampler=sampler, controls=[(np.square, 0.4)])
    assert codes(result) == {"control_mismatch"} and not result.reliable


@BOTH
@pytest.mark.parametrize(
    ("f", "low", "truth"),
    [
        (lambda x: np.exp(x) * st.norm.pdf(x), -np.inf, math.exp(0.5)),
        (lambda x: -st.norm.pdf(x) * np.log(st.norm.pdf(x)), -np.inf, st.norm.entropy()),
        (lambda x: x**4 * np.exp(x) / (np.exp(x) - 1) ** 2, 0, 4 * math.pi**4 / 15),
    ],
)
def test_overflow_beyond_a_dead_tail_counts_as_zero(f, low, truth, sampler):
    result = quietly(run, f, (low, np.inf), sampler=sampler, n=2**16)
    assert_right(result, truth, within=0.02 * truth)
    assert result.reliable and (sampler == "auto" or codes(result) == {"overflow"})


@pytest.mark.parametrize(
    "f", [lambda x: np.exp(x) / np.exp(x) / (1 + x * x), lambda x: np.sqrt(5 - x)]
)
def test_overflow_in_a_living_tail_is_an_error(f):
    with pytest.raises(ValueError, match="integrand is nan"):
        run(f, (0, np.inf))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"args": (2.5,)}, {"args": (3,)}),
        ({"args": (np.r_[np.ones(9), 2.5],)}, {"args": (np.r_[np.ones(9), 3],)}),
        (
            {"args": (3,), "sampler": ulam.Importance(st.multivariate_normal(3, 1))},
            {"args": (3,), "sampler": ulam.Importance(st.multivariate_normal(3, 2))},
        ),
    ],
)
def test_a_checkpoint_tells_arguments_and_proposals_apart(first, second, tmp_path):
    def call(options):
        return quietly(
            run,
            lambda z, k: z > np.max(k) + 0 * z,
            st.norm(),
            checkpoint=tmp_path / "run",
            **options,
        )

    assert call(first).value == call(first).value
    with pytest.raises(ulam.UlamError, match=r"args|sampler|function"):
        call(second)


def test_a_control_under_a_density():
    target, control = ulam.Density(lambda x: -x * x / 2), (lambda x: x, 0)
    options = {"sampler": ulam.Importance(st.norm(0.5, 1.5)), "n": 20_000, "seed": 1}
    plain = ulam.expect(lambda x: np.exp(x / 4), target, **options)
    controlled = ulam.expect(lambda x: np.exp(x / 4), target, controls=[control], **options)
    assert_right(controlled, math.exp(1 / 32), within=plain.stderr / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"n": "many"}, "n must be"),
        ({"n": np.inf}, "n must be"),
        ({"n": 5, "replicates": 8}, "too few"),
        ({"n": 3, "sampler": "antithetic"}, "too few"),
        ({"replicates": 0}, "replicates must be"),
        ({"sampler": "sobel"}, "sobol"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"rtol": -1}, "rtol"),
        ({"atol": 0}, "never be met"),
        ({"controls": np.sin}, "pairs"),
        ({"controls": [(np.sin, [1, 2])]}, "known value"),
        ({"controls": [(np.sin, 1)], "log": True}, "log=False"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ulam.UlamError, match=message) as caught:
        run(np.sin, **options)
    assert isinstance(caught.value, ValueError | TypeError)


def test_seeds():
    sequence = np.random.SeedSequence(7)
    first, second = (run(np.sin, seed=sequence, sampler="UNIFORM") for _ in range(2))
    assert first.value == second.value and sequence.n_children_spawned == 0
    fresh, other = (run(np.sin, seed=None, sampler="uniform") for _ in range(2))
    assert run(np.sin, seed=fresh.seed, sampler="uniform").value == fresh.value != other.value
    by_generator = [
        run(np.sin, seed=None, sampler="uniform", rng=np.random.default_rng(s)).value
        for s in (1, 1, 2)
    ]
    assert by_generator[0] == by_generator[1] != by_generator[2]


@pytest.mark.parametrize(
    "options", [{"sampler": "uniform"}, {"rng": "randu"}, {"rtol": 1e-4, "n": None}]
)
def test_one_seed_gives_the_same_bits_on_any_workers(options):
    matrix = np.random.default_rng(1).random((3, 5))

    def call(n_jobs):
        result = quietly(run, lambda x: np.exp(-matrix @ x), [(0, 1)] * 5, n_jobs=n_jobs, **options)
        return json.dumps(result.to_dict())

    alone = call(1)
    assert call(2) == alone
    with joblib.parallel_config(backend="threading"):
        assert call(3) == alone


def test_importing_and_a_default_run_stay_light():
    program = (
        "import sys, ulam; assert 'scipy' not in sys.modules;"
        "ulam.integrate(lambda x: x[0] * x[1], [(0, 1)] * 2, n=10**4, seed=1);"
        "print([name for name in ('scipy.stats', 'matplotlib', 'pandas') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.parametrize("weight", [1.0, 0.0])
def test_a_single_point_outside_the_bounds_is_refused_unless_it_has_no_weight(weight):
    class Stray(ulam.Sampler):
        def draw(self, target, n, stream):
            x, weights = stream.points(target.dim, n), np.ones(n)
            x[1, 601], weights[601] = 1.5, weight
            yield ulam.Batch(x, weights)

    def run():
        return ulam.integrate(lambda x: x[1], [(0, 1)] * 2, sampler=Stray(), n=10_000, seed=1)

    if weight:
        with pytest.raises(ulam.UlamError, match="outside the target"):
            run()
    else:
        assert run().value == pytest.approx(0.5, abs=0.01)
