"""`fit` beside SciPy's `curve_fit`, on NIST's nonlinear regression sets from both certified starts.

Run `python benchmarks/fits.py [--quick] [--n N] [--no-start] [names]`. The data and their credit
are in data/nist.json.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from report import table
from scipy.optimize import curve_fit
from threadpoolctl import threadpool_limits

import ulam


def rise(x, b1, b2):
    return b1 * (1 - exp(-b2 * x))


def chwirut(x, b1, b2, b3):
    return exp(-b1 * x) / (b2 + b3 * x)


def enso(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    cycles = ((12, b2, b3), (b4, b5, b6), (b7, b8, b9))
    return b1 + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def gauss(x, b1, b2, b3, b4, b5, b6, b7, b8):
    return b1 * exp(-b2 * x) + b3 * exp(-(((x - b4) / b5) ** 2)) + b6 * exp(-(((x - b7) / b8) ** 2))


def cubics(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + x * (b2 + x * (b3 + x * b4))) / (1 + x * (b5 + x * (b6 + x * b7)))


def lanczos(x, b1, b2, b3, b4, b5, b6):
    return b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)


MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD": rise,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": enso,
    "Eckerle4": lambda x, b1, b2, b3: b1 / b2 * exp(-(((x - b3) / b2) ** 2) / 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], gauss),
    "Hahn1": cubics,
    "Kirby2": lambda x, b1, b2, b3, b4, b5: cubics(x, b1, b2, b3, 0, b4, b5, 0),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], lanczos),
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Misra1a": rise,
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * exp(-b3 * x[1]),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + exp(b2 - b3 * x)) ** (1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - arctan(b3 / (x - b4)) / pi,
    "Thurber": cubics,
}


def sets():
    found = json.loads((Path(__file__).parent / "data" / "nist.json").read_text())["sets"]
    found["Nelson"]["y"] = np.log(found["Nelson"]["y"])  # Its model is of log y.
    return found


def digits(found, certified):
    """The significant digits that agree, in the worst parameter."""
    errors = np.nan_to_num(np.abs(np.divide(found, certified) - 1), nan=1)
    return float(abs(np.log10(errors.max().clip(1e-11, 1))))


def run_curve_fit(model, data, start):
    try:
        return digits(curve_fit(model, data["x"], data["y"], start)[0], data["certified"])
    except RuntimeError:
        return 0.0


def run_ulam(model, data, start, n):
    """The digits of the values and of their errors, whether χ² is the least, and the warnings."""
    try:
        draws = ulam.fit(model, data["x"], data["y"], start=start, n=n, seed=1, n_jobs=1)
    except ulam.UlamError as error:
        return 0.0, 0.0, False, f"error: {str(error)[:40]}"
    best, codes = draws.best, ", ".join(warning.code for warning in draws.warnings)
    values, errors = list(best.values.values()), list(best.stderr.values())
    is_least = best.chi2 < data["rss"] * (1 + 1e-6) + 1e-26
    return digits(values, data["certified"]), digits(errors, data["sd"]), is_least, codes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--quick", action="store_true", help="few draws, and the totals alone")
    parser.add_argument("--n", type=int, default=100_000, help="the draws of each fit")
    parser.add_argument("--no-start", action="store_true", help="give neither program a start")
    if parser.parse_args().quick:
        parser.set_defaults(n=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, counts, everything = [], [], sets()
    for name in options.names:
        model, data = MODELS[name], everything[name]
        for number, start in enumerate([None] if options.no_start else data["starts"], 1):
            with threadpool_limits(1):
                theirs = run_curve_fit(model, data, start)
                ours, errors, is_least, codes = run_ulam(model, data, start, options.n)
            rows.append([name, number, *(f"{each:.1f}" for each in (theirs, ours, errors)), codes])
            # Terms that change places give other values and the same curve, which is not wrong.
            counts.append([1, theirs >= 4, ours >= 4, is_least, not (is_least or codes), not codes])
    columns = ["set", "start", "curve_fit", "Ulam", "Ulam's standard errors", "warnings"]
    if not options.quick:
        table("Digits that agree with the certified values", columns, rows)
    columns = ["Fits", "`curve_fit` to 4 digits", "Ulam to 4 digits", "Ulam at the certified χ²"]
    table("In all", [*columns, "Wrong with no warning", "No warning"], [np.sum(counts, axis=0)])


if __name__ == "__main__":
    main()
