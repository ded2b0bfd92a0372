"""The centre and shape of a peak, from its values where its contours are ellipsoids."""

import numpy as np

from ulam._util.typing import Floats

# The share of the squared radius's variance that may be left unexplained.
_MOST_MISFIT = 0.03
_DEGREE = 4
# The cost of the regression grows as the sixth power of the dimension.
_MOST_DIMENSIONS = 24


def fit_contours(z: Floats, logs: Floats) -> tuple[Floats, Floats] | None:
    """The centre and a root of the shape matrix, if the log-values fall with an ellipsoidal radius.

    Some function of the log-value is then a quadratic in `z`, whatever the peak's profile, and
    canonical correlation finds both. Unlike weighted moments this has no sampling error, and it
    works from the peak's far flank.

    Args:
        z: points in coordinates of about unit spread, shape `(d, m)`.
    """
    dim, m = z.shape
    rows, columns = np.triu_indices(dim)
    if dim > _MOST_DIMENSIONS or m < 1.5 * (len(rows) + dim + _DEGREE + 4) or np.ptp(logs) < 1e-6:
        return None
    step = max(m // max(6 * len(rows), 256), 1) | 1
    z, logs = z[:, ::step], logs[::step]
    squares = (z * z).sum(axis=0)
    weights = 1 / (1 + squares / np.median(squares))
    depth = (np.median(logs) - logs) / logs.std()
    features = np.vstack([np.ones(len(logs)), z, z[rows] * z[columns]])
    profiles = depth ** np.arange(1, _DEGREE + 1)[:, None]
    kept = weights
    for _ in range(3):
        x = features * kept
        centred = (profiles - (profiles @ kept**2 / (kept @ kept))[:, None]) * kept
        basis = np.linalg.qr(centred.T)[0]
        slopes = np.linalg.solve(x @ x.T + 1e-13 * np.eye(len(x)), x @ basis)
        residuals = basis - x.T @ slopes
        misfits, mixes = np.linalg.eigh(residuals.T @ residuals)
        # Points that another peak or a bound has disturbed are given less weight.
        errors = np.abs(residuals @ mixes[:, 0]) * weights / kept
        kept = weights / (1 + (errors / (3 * np.median(errors) + 1e-300)) ** 2)
        if misfits[0] > 5 * _MOST_MISFIT:
            return None
        if misfits[0] < 1e-12:
            break
    coefficients = slopes @ mixes[:, 0] * np.sign((basis @ mixes[:, 0]) @ centred[0])
    form = np.zeros((dim, dim))
    form[rows, columns] = coefficients[dim + 1 :]
    sizes, axes = np.linalg.eigh(form + form.T)
    if misfits[0] > _MOST_MISFIT * (1 - len(x) / len(logs)) or sizes[0] <= 1e-12 * sizes[-1]:
        return None
    centre = -axes @ (axes.T @ coefficients[1 : dim + 1] / sizes)
    return centre[:, None], axes / np.sqrt(sizes)
