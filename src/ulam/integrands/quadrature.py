"""Exact values for the problems that have no closed form."""

from collections.abc import Callable


def quadrature(f: Callable[[float], object], low: float, high: float) -> float:
    from scipy.integrate import quad

    return float(quad(f, low, high, epsabs=0, epsrel=1e-12)[0])
