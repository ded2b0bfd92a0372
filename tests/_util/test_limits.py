import numpy as np
import pytest
import scipy.stats as st

import ulam


def same(x):
    return x


@pytest.mark.parametrize(
    "call",
    [
        lambda: ulam.integrate(same, (0, 1), n=1e30),
        lambda: ulam.integrate(same, (0, 1), n=10**5000),
        lambda: ulam.integrate(same, (0, 1), n=1e12, replicates=1e9),
        lambda: ulam.integrate("unit-ball(dim=1000000000)"),
        lambda: ulam.integrate("unit-ball(1000000000)"),
        lambda: ulam.integrate(same, np.broadcast_to([0, 1], (10**9, 2))),
        lambda: ulam.expect(same, st.uniform_direction(10**9)),
        lambda: ulam.Density(same, dim=10**9),
        lambda: ulam.sample([st.norm()] * 100, 1e9),
        lambda: ulam.replicate(same, 1e30),
        lambda: ulam.compare(same, (0, 1), n=[100, 1e30]),
        lambda: ulam.Metropolis(chains=10**9),
    ],
)
def test_a_count_beyond_its_limit_is_refused(call):
    with pytest.raises(ulam.UlamError, match=r"limit of 1[0,]+;"):
        call()


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": list(range(10_000))},
        {"bounds": [st.norm(), list(range(10_000))]},
        {"bounds": "x" * 10_000},
        {"n": list(range(10_000))},
        {"controls": list(range(10_000))},
        {"seed": "1" * 10_000},
        {"sampler": list(range(10_000))},
    ],
)
def test_a_message_stays_short(options):
    with pytest.raises(ulam.UlamError) as caught:
        ulam.integrate(same, **{"bounds": (0, 1)} | options)
    assert len(str(caught.value)) < 1100
