"""The sum of squares of a fit, its local minima, and the curvature there."""

from contextlib import suppress

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.inference.fit_data import Data
from ulam.inference.fit_model import Model
from ulam.inference.fit_parameters import Parameters

# Predictions in one call of the model: few enough to stay in the cache.
_BLOCK = 1 << 16
# The cube root of the float's precision balances rounding and truncation in a central difference.
_STEP = 6e-6
# Such differences are good to about 1e-10, so a direction this much weaker than the rest is flat.
_FLAT = 1e-8


class LeastSquares:
    """A model, its parameters and the data, taken together."""

    def __init__(self, model: Model, parameters: Parameters, data: Data) -> None:
        self.model, self.parameters, self.data = model, parameters, data
        self._size = float(np.linalg.norm(data.residuals(np.zeros(len(data.y))))) or 1.0

    def log_posterior(self, theta: Floats) -> Floats:
        logs = self.parameters.logprior(theta)
        possible = np.flatnonzero(logs > -np.inf)
        size = max(_BLOCK // len(self.data.y), 1)
        for start in range(0, len(possible), size):
            block = possible[start : start + size]
            logs[block] += self.data.loglike(self.model(theta[:, block]))
        return logs

    def heights(self, theta: Floats) -> Floats:
        """`log_posterior` at points that only a search goes to: -inf where the model fails."""
        try:
            logs = self.log_posterior(theta)
        except Exception:
            if theta.shape[1] == 1:
                return np.array([-np.inf])
            return np.concatenate([self.heights(column[:, None]) for column in theta.T])
        return np.where(np.isnan(logs), -np.inf, logs)

    def height(self, theta: Floats) -> float:
        return float(self.heights(theta[:, None])[0])

    def residuals(self, theta: Floats) -> Floats:
        return self.data.residuals(self.model(theta[:, None])[0])

    def variance(self, theta: Floats) -> float:
        """Of a residual: 1 if `sigma` was given, and otherwise estimated."""
        if self.data.errors is not None:
            return 1.0
        return float((self.residuals(theta) ** 2).sum() / max(len(self.data.y) - len(theta), 1))

    def jacobian(self, theta: Floats) -> Floats:
        """By central differences. A value near 0 or far from it says little of its own scale, so
        steps are resized until they change the predictions by a small but clear amount."""
        low, high, here = (
            self.parameters.low[:, None],
            self.parameters.high[:, None],
            theta[:, None],
        )
        steps, count = _STEP * np.where(theta == 0, 1, np.abs(theta)), len(theta)
        for _ in range(6):
            up, down = (
                np.minimum(here + np.diag(steps), high),
                np.maximum(here - np.diag(steps), low),
            )
            both = self.data.residuals(self.model(np.hstack([up, down])))
            changes = np.nan_to_num(both[:count] - both[count:], nan=0, posinf=0, neginf=0)
            shares = np.linalg.norm(changes, axis=1) / self._size
            factors = np.where((shares < 1e-8) | (shares > 1e-3), _STEP / (shares + 1e-12), 1)
            resized = np.clip(steps * factors, 1e-13 * np.abs(theta), 1e-3 * (np.abs(theta) + 1))
            if np.allclose(resized, steps, rtol=0.5, atol=0):
                break
            steps = resized
        return np.asarray(changes.T / np.diag(up - down))

    def descend(
        self, start: Floats, steps: int, tolerance: float = 1e-8, free: Mask | None = None
    ) -> Floats:
        """Towards the least-squares solution nearest to `start`, moving the `free` parameters."""
        from scipy.optimize import least_squares

        axes = np.arange(len(start)) if free is None else np.flatnonzero(free)

        def whole(part: Floats) -> Floats:
            theta = start.copy()
            theta[axes] = part
            return theta

        # The model may raise anything where the search takes it, and the start then stands.
        with suppress(Exception):
            found = least_squares(
                lambda part: self.residuals(whole(part)),
                start[axes],
                lambda part: self.jacobian(whole(part))[:, axes],
                bounds=(self.parameters.low[axes], self.parameters.high[axes]),
                x_scale="jac",
                ftol=tolerance,
                xtol=1e-15,
                gtol=None,
                max_nfev=steps,
            )
            return whole(found.x)
        return start

    def mode(self, start: Floats, steps: int, tolerance: float = 1e-8) -> Floats:
        """Towards the nearest mode of the posterior."""
        from scipy.optimize import minimize

        best = max(self.descend(start, steps, tolerance), start, key=self.height)
        if not self.parameters.priors:
            return best
        low, high = self.parameters.low, self.parameters.high
        root, flat = self.root(best)
        root = root + np.diag(flat * np.minimum(np.abs(best) + 1, high - low) / 100)
        top = self.height(best)

        def placed(z: Floats) -> Floats:
            return np.asarray(np.clip(best + root @ z, low, high))

        def depth(z: Floats) -> float:
            height = self.height(placed(z))
            return top - height if np.isfinite(height) else 1e30

        found = minimize(depth, np.zeros(len(best)), jac="3-point", options={"maxiter": steps})
        return placed(found.x) if found.fun < 0 else best

    def root(self, theta: Floats) -> tuple[Floats, Mask]:
        """A root of the covariance, with no extent where the posterior is flat; and the
        parameters that take part in such directions."""
        rows = [np.zeros((len(theta), len(theta))), self.parameters.prior_root(theta)]
        with suppress(Exception):
            rows.append(self.jacobian(theta) / np.sqrt(self.variance(theta)))
        stacked = np.nan_to_num(np.vstack(rows), posinf=0, neginf=0)
        sizes = np.linalg.norm(stacked, axis=0)
        sizes[sizes == 0] = 1
        _, strengths, axes = np.linalg.svd(stacked / sizes, full_matrices=False)
        is_flat = strengths <= _FLAT
        root = axes.T / np.where(is_flat, np.inf, strengths) / sizes[:, None]
        return root, (axes[is_flat] ** 2).sum(axis=0) > 1e-6
