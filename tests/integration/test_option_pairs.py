"""Options in any combination give the right answer, a warning, or a refusal that is Ulam's own."""

import numpy as np
import scipy.stats as st
from helpers import quietly
from hypothesis import given, settings
from hypothesis import strategies as some

import ulam

# Each with the mean of its first coordinate, which is positive.
TARGETS = [
    ([(1, 3)], 2),
    ([(0, 1), (0, lambda x: x[0])], 2 / 3),
    ([st.binom(5, 0.4, loc=0.25), st.gamma(2)], 2.25),
    ([st.vonmises(2, loc=4)], 4),
    (st.dirichlet([2, 6]), 0.25),
    (st.multivariate_hypergeom([9, 3], 4), 3),
    (ulam.Density(lambda x: np.log(x[0]) - x[0], [(0, np.inf)]), 2),
]
OUTPUTS = {
    "number": lambda x: x[0],
    "list": lambda x: [x[0], x[0] ** 2],
    "dict": lambda x: {"first": x[0], "turned": 1j * x[0]},
    "single": lambda x: np.float32(x[0]),
    "log": lambda x: np.log(x[0]),
}
OPTIONS = {
    "replicates": some.sampled_from([1, 2, 5, 40]),
    "rtol": some.just(0.05),
    "atol": some.sampled_from([0.05, [0.05, 1]]),
    "vectorized": some.booleans(),
    "rng": some.sampled_from(["philox", "mt19937"]),
}
SAMPLERS = ["uniform", "sobol", "stratified", "antithetic", "importance", "inversion", "metropolis"]


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    some.sampled_from(TARGETS),
    some.sampled_from(list(OUTPUTS)),
    some.sampled_from(SAMPLERS),
    some.booleans(),
    some.fixed_dictionaries({}, optional=OPTIONS),
)
def test_any_options_together(case, output, sampler, controlled, options):
    (target, mean), log = case, output == "log"
    options = options | {"sampler": sampler, "log": log, "n": 3000, "seed": 1, "n_jobs": 1}
    if controlled:
        options["controls"] = [(lambda x: 2 * x[0], 2 * mean)]
    try:
        result = quietly(ulam.expect, OUTPUTS[output], target, **options)
    except ulam.UlamError as error:
        assert any(word in str(error) for word in ("These can", "log=False", "atol has", "raise n"))
        return
    result = result["first"] if output == "dict" else result
    low, high = (np.ravel(end)[0] for end in result.interval(0.99999))
    assert low - 1e-9 <= (np.log(mean) if log else mean) <= high + 1e-9 or not result.reliable
