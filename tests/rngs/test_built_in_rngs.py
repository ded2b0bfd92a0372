import numpy as np
import pytest

import ulam

COUNT = 100_000  # Past the point where blocks stop growing.


@pytest.mark.parametrize("name", ["PCG64", "PCG64DXSM", "SFC64", "Philox", "MT19937"])
def test_numpy_generators_give_numpy_streams(name):
    expected = np.random.Generator(getattr(np.random, name)(7)).random(100)
    assert np.array_equal(ulam.stream(name, seed=7).uniform(100), expected)


def words(name, bits):
    return (ulam.stream(name, seed=3).uniform(COUNT) * 2.0**bits).astype(np.int64).tolist()


def xorshift(x):
    x ^= x << 13 & 0xFFFFFFFF
    x ^= x >> 17
    return x ^ x << 5 & 0xFFFFFFFF


@pytest.mark.parametrize(
    ("name", "bits", "step"),
    [
        ("lcg", 31, lambda x: 5 * x % 2**31),
        ("randu", 31, lambda x: 65539 * x % 2**31),
        ("drand48", 48, lambda x: (25214903917 * x + 11) % 2**48),
        ("xorshift32", 32, xorshift),
    ],
)
def test_each_output_follows_from_the_last(name, bits, step):
    x = words(name, bits)
    assert x[1:] == [step(state) for state in x[:-1]]
    assert len(set(x)) == COUNT


def test_minstd_follows_its_recurrence():
    x = np.rint(ulam.stream("minstd", seed=3).uniform(COUNT) * (2**31 - 1)).astype(np.int64)
    assert np.array_equal(x[1:], x[:-1] * 16807 % (2**31 - 1))


def test_r250_follows_its_recurrence():
    found = words("r250", 32)
    x = found[:250]
    while len(x) < COUNT:
        x.append(x[-103] ^ x[-250])
    assert found == x
    assert len(set(x)) > COUNT - 10


@pytest.mark.parametrize("name", ["lcg", "randu", "minstd", "drand48", "xorshift32", "r250"])
def test_a_seed_fixes_the_stream(name):
    first, again, other = (ulam.stream(name, seed).uniform(5).tolist() for seed in (1, 1, 2))
    assert first == again != other
