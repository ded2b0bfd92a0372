import numpy as np
import pytest
import randomgen
import ulam_randomgen

import ulam


@pytest.mark.parametrize("name", ulam_randomgen.ulam_rngs())
def test_conforms(name):
    report = ulam.testing.check_rng(name)
    assert report.passed, report


@pytest.mark.parametrize(
    ("spec", "kind", "settings"),
    [
        ("xoshiro256", randomgen.Xoshiro256, {}),
        ("ThreeFry", randomgen.ThreeFry, {}),
        ("chacha", randomgen.ChaCha, {"rounds": 20}),
        ("chacha(rounds=8)", randomgen.ChaCha, {"rounds": 8}),
    ],
)
def test_numbers_are_randomgens_own(spec, kind, settings):
    theirs = np.random.Generator(kind(np.random.SeedSequence(7), **settings))
    np.testing.assert_array_equal(ulam.stream(spec, 7).uniform(100), theirs.random(100))


def test_a_result_records_the_plugin():
    result = ulam.integrate(np.exp, (0, 1), sampler="uniform", rng="chacha", n=10**5, seed=1)
    assert abs(result.value - (np.e - 1)) < 4 * result.stderr < 0.01
    assert result.method["rng"]["name"] == "chacha"
    assert result.method["rng"]["package"] == "ulam-randomgen"


def test_odd_rounds_are_refused_at_once():
    with pytest.raises(ulam.UlamError, match=r"rounds.*7"):
        ulam_randomgen.ChaCha(rounds=7)
