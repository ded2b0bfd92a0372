import math
import pickle

import numpy as np
import pytest
from helpers import assert_right, codes, quietly
from hypothesis import example, given
from hypothesis import strategies as st

import ulam
from ulam._kernels.modular import multiply_add
from ulam.rngs.primes import prime_factors

MODULI = st.one_of(
    st.integers(2, 2**64),
    st.integers(2**63, 2**64),
    st.integers(1, 64).map(lambda k: 2**k),
    st.sampled_from([2**31 - 1, 2**32 - 5, 2**32 + 15, 2**53 + 5, 2**61 - 1, 2**64 - 59, 10**19]),
)


@st.composite
def settings(draw, moduli=MODULI):
    m = draw(moduli)
    residue = st.integers(0, m - 1)
    return draw(st.integers(1, m - 1)), draw(residue), m, draw(residue)


def plain_states(a, c, m, state, count):
    return [state := (a * state + c) % m for _ in range(count)]


def outputs(rng, count, seed=0):
    blocks, found = rng.blocks(np.random.SeedSequence(seed)), []
    while len(found) < count:
        found += next(blocks).tolist()
    return found[:count]


def plain_period(a, c, m, state):
    return len(set(plain_states(a, c, m, state, 2 * m)[m:]))


@pytest.mark.parametrize(
    ("a", "m", "ten_thousandth"),
    [(65539, 2**31, 1623524161), (16807, 2**31 - 1, 1043618065), (48271, 2**31 - 1, 399268537)],
)
@pytest.mark.parametrize("replicate", [None, 0])
def test_published_values(a, m, ten_thousandth, replicate):
    u = ulam.stream(ulam.LCG(a, 0, m, start=1), replicate=replicate).uniform(10_000)
    assert (u[0], u[-1]) == (a / m, ten_thousandth / m)


def test_randu_by_name_starts_as_published():
    u = ulam.stream("randu(start=1)").uniform(3)
    assert (u * 2**31).tolist() == [65539, 393225, 1769499]


def test_randu_points_lie_on_fifteen_planes():
    x, y, z = ulam.stream("randu", seed=1).points(3, 50_000)
    assert set(9 * x - 6 * y + z) == set(range(-5, 10))


def test_lcg_pairs_lie_on_five_lines():
    x, y = ulam.stream("lcg", seed=1).points(2, 1000)
    assert set(5 * x - y) == set(range(5))


@given(settings())
@example((6364136223846793005, 1442695040888963407, 2**64, 1))
@example((13891176665706064842, 0, 2**64 - 59, 1))
@example((1, 2**64 - 60, 2**64 - 59, 5))
def test_outputs_are_the_recurrence_over_m(setting):
    m = setting[2]
    expected = [min(state / m, 1 - 2**-53) for state in plain_states(*setting, 2500)]
    assert outputs(ulam.LCG(*setting), 2500) == expected


@given(settings())
def test_multiply_add_is_exact_at_the_edges(setting):
    factor, addend, m, other = setting
    x = [0, 1, m - 1, m // 2, (m - 1) // 2, other]
    if math.gcd(factor, m) == 1:  # Aim at remainders where a sign is hardest to tell.
        x += [(r - addend) * pow(factor, -1, m) % m for r in (0, 1, -1, m // 2, m // 2 + 1, m // 4)]
    found = multiply_add(np.array(x, np.uint64), factor, addend, m)
    assert found.tolist() == [(value * factor + addend) % m for value in x]


@given(settings(st.integers(2, 400)))
def test_period_is_the_cycle_that_is_entered(setting):
    assert ulam.LCG(*setting).period == plain_period(*setting)


@given(settings(st.integers(2, 100)), st.integers(0, 1000))
def test_seeds_land_on_a_longest_cycle(setting, seed):
    a, c, m, _ = setting
    rng = ulam.LCG(a, c, m)
    assert rng.period == max(plain_period(a, c, m, state) for state in range(m))
    assert len(set(outputs(rng, 2 * m, seed)[m:])) == rng.period


@pytest.mark.parametrize(
    ("setting", "period", "full"),
    [
        ((65539, 0, 2**31), 2**29, False),
        ((65539, 0, 2**31, 4), 2**27, False),
        ((16807, 0, 2**31 - 1), 2**31 - 2, True),
        ((2, 0, 2**61 - 1), 61, False),
        ((69069, 1, 2**32), 2**32, True),
        ((6364136223846793005, 1, 2**64), 2**64, True),
        ((6, 1, 2**20), 1, False),
    ],
)
def test_known_periods(setting, period, full):
    rng = ulam.LCG(*setting)
    assert (rng.period, rng.full_period) == (period, full)


def test_prime_factors_of_hard_numbers():
    assert prime_factors((2**32 - 5) * (2**32 - 17)) == {2**32 - 5, 2**32 - 17}
    assert prime_factors(41**2 * 3215031751) == {41, 151, 751, 28351}


@pytest.mark.parametrize("streams", [1, 2, 3, 16, 100])
@pytest.mark.parametrize("setting", [(69069 % 2**14, 1, 2**14, 7), (17, 0, 65537, 1)])
def test_streams_are_disjoint_for_exactly_their_room(setting, streams):
    rng = ulam.LCG(*setting)
    room = rng.room(streams)

    def repeats(length):
        drawn = [u for k in range(streams) for u in outputs(rng.for_stream(k), length)]
        return len(drawn) - len(set(drawn))

    assert room > rng.period / streams / 2.4
    assert repeats(room) == 0
    assert repeats(room + 2) > 0


def test_streams_of_one_start_are_not_shifted_copies():
    rng = ulam.LCG(69069, 1, 2**32, start=1)
    u = np.array([ulam.stream(rng, replicate=k).uniform(4000) for k in range(16)])
    waves = np.exp(2j * np.pi * u)
    assert np.abs(np.triu(waves @ waves.conj().T, 1)).max() / 4000 < 0.06


def test_seeds_matter_only_without_a_start():
    free, fixed = ulam.LCG(69069, 1, 2**32), ulam.LCG(69069, 1, 2**32, start=3)
    assert outputs(free, 5, 1) == outputs(pickle.loads(pickle.dumps(free)), 5, 1)
    assert outputs(free, 5, 1) != outputs(free, 5, 2)
    assert outputs(fixed, 5, 1) == outputs(fixed, 5, 2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ((5, 0, 1), "m must be"),
        ((5, 0, 2**64 + 1), "at most 2..64"),
        ((5, 0, 2.0**61 - 1), "too large to be exact"),
        ((2.5, 0, 16), "a must be a whole number"),
        ((0, 1, 16), "a must be"),
        ((21, 1, 16), "a=5 makes the same"),
        ((5, -1, 16), "c must be"),
        ((5, 1, 16, 16), "start must be below"),
    ],
)
def test_bad_settings_are_named(setting, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.LCG(*setting)


def test_pairs_on_five_lines_spoil_hit_or_miss_but_not_the_mean_value():
    options = {"sampler": "uniform", "rng": ulam.LCG(5, 0, 2**31, start=1), "n": 2**20, "seed": 1}
    counted = quietly(
        ulam.integrate, lambda x: 4 * (x[0] ** 2 + x[1] ** 2 <= 1), [(0, 1)] * 2, **options
    )
    averaged = quietly(ulam.integrate, lambda x: 4 * np.sqrt(1 - x**2), (0, 1), **options)
    assert_right(counted, 3.08843, within=0.003)
    assert_right(averaged, math.pi, within=0.002)


@pytest.mark.parametrize("start", [None, 1])
def test_a_run_warns_once_it_outlasts_the_period(start):
    options = {"sampler": "uniform", "rng": ulam.LCG(3533, 1, 2**16, start), "seed": 1}
    short, long = (quietly(ulam.integrate, np.sin, (0, 1), n=n, **options) for n in (2e4, 7e4))
    assert "rng_period" in codes(long) - codes(short)
