"""The other libraries, used as their documentation advises.

A run on a budget gives (value, 95% half-width, whether the library trusts it).
"""

import warnings

import numpy as np
from scipy import integrate, stats


def vegas_integrator(problem, seed):
    import vegas

    generator = np.random.default_rng(seed)
    integrator = vegas.Integrator([[0, 1]] * problem.dim, ran_array_generator=generator.random)
    return integrator, vegas.rbatchintegrand(lambda u: problem.on_cube(np.asarray(u)))


def vegas_run(problem, n, seed):
    """A batch integrand; ten iterations of warm-up, discarded, on a quarter of the budget."""
    integrator, f = vegas_integrator(problem, seed)
    integrator(f, nitn=10, neval=n // 40)
    result = integrator(f, nitn=10, neval=3 * n // 40)
    return result.mean, 1.96 * result.sdev, result.Q > 0.05


def qmc_quad_run(problem, n, seed):
    """Scrambled Sobol points, in the default eight estimates."""

    def f(u):  # It first tries a single point, as a vector.
        return problem.on_cube(u) if u.ndim > 1 else problem.on_cube(u[:, None])[0]

    ends = np.zeros(problem.dim), np.ones(problem.dim)
    sobol = stats.qmc.Sobol(problem.dim, seed=np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = integrate.qmc_quad(f, *ends, n_points=n // 8, qrng=sobol)
    return result.integral, stats.t(7).ppf(0.975) * result.standard_error, True


def vegas_to_tolerance(problem, rtol, cap, seed):
    """Warm up, then add iterations, larger when many would be needed. Gives (value, finished)."""
    integrator, f = vegas_integrator(problem, seed)
    neval, spent, weight, weighted = 4096, 5 * 4096, 0.0, 0.0
    integrator(f, nitn=5, neval=neval)
    while spent < cap:
        result = integrator(f, nitn=1, neval=neval)
        spent += neval
        if result.sdev > 0:
            weight, weighted = weight + result.sdev**-2, weighted + result.mean * result.sdev**-2
        shortfall = 1.96 * weight**0.5 / (rtol * abs(weighted)) if weighted else np.inf
        if shortfall <= 1:
            return weighted / weight, True
        neval = min(neval * (2 if shortfall > 1.5 else 1), cap // 8)
    return weighted / weight if weight else 0.0, False


def qmcpy_to_tolerance(problem, rtol, cap, seed):
    """QMCPy's guaranteed rule on digital nets. Gives (value, finished)."""
    import qmcpy

    def f(u):
        return problem.on_cube(u.reshape(-1, problem.dim).T).reshape(u.shape[:-1])

    integrand = qmcpy.CustomFun(qmcpy.Uniform(qmcpy.DigitalNetB2(problem.dim, seed=seed)), f)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, _ = qmcpy.CubQMCNetG(integrand, abs_tol=0, rel_tol=rtol, n_limit=cap).integrate()
    return float(value), not any("MaxSamples" in type(each.message).__name__ for each in caught)
