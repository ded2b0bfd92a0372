"""The other libraries, used as their documentation advises. Each gives (value, 95% half-width)."""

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
    ends = np.zeros(problem.dim), np.ones(problem.dim)
    sobol = stats.qmc.Sobol(problem.dim, seed=np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = integrate.qmc_quad(problem.on_cube, *ends, n_points=n // 8, qrng=sobol)
    return result.integral, stats.t(7).ppf(0.975) * result.standard_error, True
