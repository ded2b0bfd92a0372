"""Print the rational function in src/ulam/_kernels/c/normal.h. It needs mpmath.

It approximates Φ(-x) exp(x²/2) from 0 to where Φ underflows, and is exactly 1/2 at 0. The fit is
least squares in the relative error, made linear by Loeb's method: divide by the last denominator.
"""

import mpmath as mp

DEGREE, END, NODES = 10, 39, 200
mp.mp.dps = 80


def scaled_tail(x):
    return mp.ncdf(-x) * mp.exp(x * x / 2)


def value(coefficients, x):
    return mp.fsum(each * x**power for power, each in enumerate(coefficients))


def main():
    # Chebyshev's nodes in x / (x + 4), since the function changes most near 0.
    shares = [(1 - mp.cospi((k + 0.5) / NODES)) / 2 * END / (END + 4) for k in range(NODES)]
    nodes, below = [4 * share / (1 - share) for share in shares], [1]
    for _ in range(6):
        rows, sides = [], []
        for x in nodes:
            f, powers = scaled_tail(x), [x**power for power in range(1, DEGREE + 1)]
            weight = 1 / (f * value(below, x))
            rows.append([weight * each for each in (*powers[:-1], *(-f * p for p in powers))])
            sides.append(weight * (f - 0.5))
        found = [float(each) for each in mp.qr_solve(mp.matrix(rows), mp.matrix(sides))[0]]
        above, below = [0.5, *found[: DEGREE - 1]], [1.0, *found[DEGREE - 1 :]]
    error = max(abs(value(above, x) / value(below, x) / scaled_tail(x) - 1) for x in nodes)
    print(f"above: {above}\nbelow: {below}\nlargest relative error: {float(error):.1e}")


if __name__ == "__main__":
    main()
