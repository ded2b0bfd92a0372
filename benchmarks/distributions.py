"""Every distribution that SciPy has, shifted and scaled, through `expect` and `sample`.

The truth is SciPy's own CDF at three points, which `expect` must give as the mean of an indicator
and `sample` as a share of its draws. Names on the command line choose families.
"""

import signal
import sys
import time
import warnings

import numpy as np
import scipy.stats as st
from report import table
from scipy.stats._distr_params import distcont, distdiscrete

import ulam

LOC, SCALE = 0.1, 2.5
N, DRAWS = 2**16, 20_000
# CPU seconds for each distribution.
LIMIT = 60
# Error bars from about 15 replicates exceed this by chance once in 30,000 comparisons.
SIGMAS = 6


class TooSlowError(BaseException):
    """Not an `Exception`, so that no fallback takes it for a failure of SciPy's."""


def classic():
    for name, shapes in distcont:
        yield name, "Classic continuous", getattr(st, name)(*shapes, loc=LOC, scale=SCALE)
    for name, shapes in distdiscrete:
        if isinstance(name, str):
            yield name, "Classic discrete", getattr(st, name)(*shapes, loc=LOC)


def newer():
    normal = st.Normal(mu=1, sigma=2)
    yield "Normal", "Newer", normal
    yield "Uniform", "Newer", st.Uniform(a=1, b=4) * SCALE + LOC
    yield "Mixture", "Newer", st.Mixture([normal, st.Normal(mu=40, sigma=0.1)], weights=[0.7, 0.3])
    yield "truncate", "Newer", st.truncate(normal, 0, 3)
    yield "exp", "Newer", st.exp(normal)
    yield "abs", "Newer", st.abs(normal)
    yield "order_statistic", "Newer", st.order_statistic(normal, r=2, n=5)
    for name, shapes in dict(each for each in distcont + distdiscrete).items():
        try:
            family = getattr(st, name)
            keywords = dict(
                zip((family.shapes or "").replace(",", " ").split(), shapes, strict=True)
            )
            made = st.make_distribution(family)(**keywords)
        except (NotImplementedError, TypeError, ValueError):  # SciPy does not convert them all.
            continue
        is_discrete = isinstance(family, st.rv_discrete)
        yield name, "Newer", made if is_discrete else made * SCALE + LOC


def worst_score(distribution, is_discrete):
    """The largest error of either call, in standard errors."""
    draws = ulam.sample(distribution, DRAWS, seed=1, n_jobs=1).points
    cuts = np.quantile(draws, [0.1, 0.5, 0.9], method="lower")
    if is_discrete and hasattr(distribution, "dist"):  # SciPy's CDF misreads a rounded shift.
        truth = distribution.dist.cdf(np.round(cuts - LOC), *distribution.args)
    else:
        truth = distribution.cdf(cuts)
    cuts = cuts + 0.5 * is_discrete
    result = ulam.expect(lambda x: x <= cuts[:, None], distribution, n=N, seed=2, n_jobs=1)
    shares = (draws <= cuts[:, None]).mean(axis=1)
    spread = np.sqrt(np.abs(truth * (1 - truth)) / DRAWS)
    errors = np.r_[result.value - truth, shares - truth]
    return np.max(np.abs(errors) / (np.r_[result.stderr, spread] + 1e-8))


def run(name, distribution):
    began = time.process_time()
    signal.setitimer(signal.ITIMER_VIRTUAL, LIMIT)
    try:
        score = worst_score(distribution, isinstance(getattr(st, name), st.rv_discrete))
        outcome = "right" if score < SIGMAS else f"off by {score:.3g} standard errors"
    except TooSlowError:
        outcome = f"over {LIMIT} s"
    except Exception as error:
        outcome = f"{type(error).__name__}: {str(error)[:100]}"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return outcome, time.process_time() - began


def speed():
    """Beside SciPy's own quantile function, on the same numbers."""
    u, rows = np.random.default_rng(1).random(2**20), []
    ulam.sample(st.gamma(2), DRAWS, n_jobs=1)  # So that imports are not timed.
    for distribution in (st.weibull_min(2), st.gamma(3), st.beta(2, 5), st.t(5), st.poisson(30)):
        began = time.process_time()
        ulam.sample(distribution, len(u), sampler="inversion", seed=1, n_jobs=1)
        middle = time.process_time()
        distribution.ppf(u)
        times = np.diff([began, middle, time.process_time()]) / len(u) * 1e9
        rows.append([f"`{distribution.dist.name}`", *(f"{each:,.0f}" for each in times)])
    table(
        "CPU time of a draw, in ns", ["Family", "A draw by `sample`, ns", "SciPy's `ppf`, ns"], rows
    )


def main():
    def stop(*_):
        raise TooSlowError

    signal.signal(signal.SIGVTALRM, stop)
    warnings.simplefilter("ignore")
    found = [
        (name, kind, *run(name, distribution))
        for name, kind, distribution in (*classic(), *newer())
        if name in sys.argv or len(sys.argv) == 1
    ]
    rows = []
    for kind in dict.fromkeys(each[1] for each in found):
        outcomes, seconds = zip(*(each[2:] for each in found if each[1] == kind), strict=True)
        times = (f"{each:.2f}" for each in (np.median(seconds), max(seconds)))
        rows.append([kind, len(outcomes), outcomes.count("right"), *times])
    table("All families", ["Kind", "Tried", "Right", "Median, s", "Longest, s"], rows)
    notable = [[*each[:3], f"{each[3]:.1f}"] for each in found if each[2] != "right" or each[3] > 2]
    table("Wrong, or over 2 s", ["Family", "Kind", "Outcome", "CPU s"], notable)
    speed()


if __name__ == "__main__":
    main()
