"""Computes the generating vector of the `lattice` sampler, in about three minutes.

    python scripts/lattice_vector.py > src/ulam/samplers/lattice_vector.txt

The construction is component by component. Each component is the odd number that makes the
worst-case error, in a weighted Korobov space, most nearly the least possible for all the powers of
two at once (Cools, Kuo and Nuyens, 2006). The odd residues of a power of two are the powers of 5
and their negatives, so all candidates are scored by one circular correlation for each power.
"""

import numpy as np
from scipy import fft

DIMENSIONS = 1024
# The numbers of points, as powers of two, for which the vector is chosen.
FEWEST, MOST = 7, 22


def weight(axis):
    """How much an axis matters. The slow decay suits axes that come in no particular order."""
    return 0.1 / (1 + axis / 4)


def kernel(x):
    return 2 * np.pi**2 * (x * x - x + 1 / 6)


def generating_vector(dimensions, fewest, most):
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < 1 << most - 2:
        powers = np.append(powers, powers * pow(5, len(powers), 1 << most) % (1 << most))
    # Level m holds the points k / 2^m with k odd, one of each pair k and -k.
    levels = range(2, most + 1)
    values = {m: kernel(powers[: 1 << m - 2] % (1 << m) / (1 << m)) for m in levels}
    spectra = {m: fft.rfft(values[m]) for m in levels}
    products = {m: np.ones(1 << m - 2) for m in levels}
    ends, end_products = kernel(np.array([0, 0.5])), np.ones(2)
    for axis in range(dimensions):
        gamma = weight(axis)
        end_products *= 1 + gamma * ends
        sums, worst = np.array([end_products.sum() - 2]), np.ones(1)
        for m in levels:
            size, product = 1 << m - 2, products[m]
            overlap = fft.irfft(spectra[m] * fft.rfft(product).conj(), size) if m > 2 else None
            overlap = values[m] * product if overlap is None else overlap
            sums = np.resize(sums, size) + 2 * ((product - 1).sum() + gamma * overlap)
            worst = np.resize(worst, size)
            if m >= fewest:
                # In many dimensions the origin's term is huge and the same for every candidate.
                excess = sums - sums.min()
                floor = min(sums.min(), np.median(excess)) + 1e-300
                worst = np.maximum(worst, 1 + excess / floor)
        best = int(worst.argmin()) if axis else 0
        for m in levels:
            products[m] *= 1 + gamma * np.roll(values[m], -best)
        yield int(powers[best])


if __name__ == "__main__":
    print("\n".join(map(str, generating_vector(DIMENSIONS, FEWEST, MOST))))
