"""The result of `sample` and `fit`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ulam._util import files, notebook
from ulam._util.errors import ResultWarning, UlamValueError, all_harmless, import_extra
from ulam._util.floats import ignoring_underflow
from ulam._util.json_codec import decode, encode
from ulam._util.typing import Floats
from ulam.results.best_fit import BestFit
from ulam.results.estimate import warnings_to_list
from ulam.results.summary import Summary, summarise
from ulam.stats.convergence import diagnose
from ulam.targets.names import default_names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Draws:
    """Points drawn from a target, and the warnings that bear on them.

    Attributes:
        points: shape `(d, n)`, or `(n,)` for a target of one variable: what functions take.
        weights: shape `(n,)` with sum 1, or `None` when all points count alike.
        names: one for each coordinate.
        seed: gives these draws again.
        warnings: each has a `code` and a `message`.
        diagnostics: the statistics behind the warnings.
        method: the sampler and generator, with their settings, packages and versions.
        best: for a fit, its most probable parameters, with their covariance and χ².
    """

    points: Floats
    weights: Floats | None
    names: tuple[str, ...]
    seed: int | np.random.SeedSequence
    warnings: tuple[ResultWarning, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)
    best: BestFit | None = None
    # The number of Markov chains and their length; None for other samplers.
    _grid: tuple[int, int] | None = None
    _independent: bool = True
    # The log-densities if the sampler gave them, and otherwise what computes them.
    _log_density: Floats | None = None
    _logpdf: Callable[[Floats], Floats] | None = None
    # Warm-up's step numbers, and the first few chains' points then.
    _warmup: tuple[Floats, Floats] | None = None
    # For a fit: x, y, the errors of y, and the model's values for (x, parameters, size).
    _fitted: tuple[Floats, Floats, Floats | None, Callable[..., Floats]] | None = None

    @property
    def n(self) -> int:
        return int(self.points.shape[-1])

    @property
    def chains(self) -> Floats:
        """The points as `(chain, draw, d)`. Draws that come from no Markov chain form one row.

        If the chains do not divide `n`, the last few points are left out here.
        """
        count, length = self._grid or (1, self.n)
        return self._rows[:, : count * length].reshape(-1, count, length).transpose(1, 2, 0)

    @cached_property
    def log_density(self) -> Floats | None:
        """The target's log-density at each point, shape `(n,)`; `None` if it has none.

        Markov chains keep the values that they had. For other draws it is computed on first use.
        """
        if self._log_density is not None or self._logpdf is None:
            return self._log_density
        return self._logpdf(self._rows.astype(float))

    @property
    def acceptance(self) -> float | None:
        """The share of proposals that were accepted, if the sampler makes any."""
        return self.diagnostics.get("acceptance")

    @property
    def reliable(self) -> bool:
        """False when a warning puts the draws in doubt."""
        return all_harmless(self.warnings)

    @ignoring_underflow
    def summary(self, level: float = 0.95) -> Summary:
        """For each name: mean, standard deviation, central interval, t-value and diagnostics."""
        return summarise(self.names, self._rows, self.weights, self._precision, level)

    def to_dict(self) -> dict[str, Any]:
        """The draws as plain values that `json.dumps` takes; docs/formats.md lists them."""
        return files.header("draws") | {
            "names": list(self.names),
            "reliable": self.reliable,
            "warnings": warnings_to_list(self.warnings),
            "seed": encode(self.seed, readable=True),
            "method": encode(self.method, readable=True),
            "diagnostics": encode(self.diagnostics, readable=True),
            "best": None if self.best is None else self.best.to_dict(),
            "chains": self._grid and list(self._grid),
            "independent": bool(self._independent),
            **{name: encode(getattr(self, name)) for name in ("points", "weights", "log_density")},
        }

    def save(self, path: files.PathLike) -> None:
        """Write the draws as JSON, for `ulam.load`."""
        files.save(self.to_dict(), path)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle takes the values, since the function behind them may be a lambda."""
        return vars(self) | {"_log_density": self.log_density, "_logpdf": None}

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each point, and a column `weight` if there are weights."""
        frame = import_extra("pandas", "pandas").DataFrame(self._rows.T, columns=list(self.names))
        if self.weights is not None:
            frame.insert(len(self.names), "weight", self.weights, allow_duplicates=True)
        return frame

    def to_arviz(self) -> Any:
        """The chains as the `posterior` group of ArviZ's own container.

        Its axes are called `chain` and `draw`, so a parameter of either name gains an underscore.
        """
        if self.weights is not None:
            raise UlamValueError(
                "these draws have weights, which ArviZ would ignore; draw them with a sampler "
                'that gives none, such as "metropolis", or use to_pandas'
            )
        arviz = import_extra("arviz", "arviz")
        if self.names == default_names(len(self.names), scalar=self.points.ndim == 1):
            posterior = {"x": self.chains[..., 0] if self.points.ndim == 1 else self.chains}
        else:
            names = map(self._apart_from_axes, self.names)
            posterior = dict(zip(names, np.moveaxis(self.chains, -1, 0), strict=True))
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _apart_from_axes(self, name: str) -> str:
        if name in ("chain", "draw"):
            while name in self.names:
                name += "_"
        return name

    def __len__(self) -> int:
        return self.n

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        if self.weights is not None:
            raise UlamValueError("these draws have weights; use their points and weights together")
        return np.array(self.points, dtype=dtype, copy=copy)

    def __str__(self) -> str:
        headline = f"{self.n:,} {'' if self.weights is None else 'weighted '}draws"
        if self._grid is not None:
            headline += f" in {self._grid[0]} chain{'s' * (self._grid[0] > 1)}"
        if self.acceptance is not None:
            headline += f", acceptance {self.acceptance:.2f}"
        table = [] if self.best is None else [str(self.best), str(self.summary())]
        warnings = (f"warning {warning}" for warning in self.warnings)
        return notebook.shown("\n".join([headline, *table, *warnings]))

    __repr__ = __str__

    @property
    def _rows(self) -> Floats:
        return np.atleast_2d(self.points)

    @cached_property
    def _precision(self) -> list[dict[str, float]]:
        """How well each coordinate's mean is known."""
        if self._grid is not None and self.weights is None:
            return [diagnose(each) for each in np.moveaxis(self.chains, -1, 0)]
        if not self._independent or self.n < 2:
            return [{} for _ in self.names]
        weights = np.full(self.n, 1 / self.n) if self.weights is None else self.weights
        return [
            {"mcse": float(np.linalg.norm(weights * (row - row @ weights)))} for row in self._rows
        ]


def draws_from_dict(data: Mapping[str, Any]) -> Draws:
    """The draws that gave this `to_dict`."""
    points, weights, densities = (decode(data[k]) for k in ("points", "weights", "log_density"))
    names, grid = tuple(map(str, data["names"])), data["chains"]
    n = points.shape[-1]
    if np.atleast_2d(points).shape != (len(names), n) or points.dtype.kind not in "fi":
        raise ValueError(f"points of shape {points.shape} do not fit {len(names)} names")
    for name, each in (("weights", weights), ("log_density", densities)):
        if each is not None and each.shape != (n,):
            raise ValueError(f"{name} has shape {each.shape}, where {(n,)} is due")
    if weights is not None and not (weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6):
        raise ValueError("the weights are negative or do not sum to 1")
    if grid is not None:
        count, length = grid = tuple(map(int, grid))
        if not (min(grid) > 0 and count * length <= n):
            raise ValueError(f"{n} points cannot form {count} chains of {length}")
    return Draws(
        points=points,
        weights=weights,
        names=names,
        seed=decode(data["seed"]),
        warnings=tuple(ResultWarning(item["code"], item["message"]) for item in data["warnings"]),
        diagnostics=decode(data["diagnostics"]),
        method=decode(data["method"]),
        best=None if data["best"] is None else BestFit.from_dict(data["best"]),
        _grid=grid,
        _independent=bool(data["independent"]),
        _log_density=densities,
    )
