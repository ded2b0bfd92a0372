"""The most probable parameters of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.json_codec import from_lists, to_lists
from ulam._util.typing import Floats
from ulam.stats.rounding import rounded


@dataclass(frozen=True, eq=False, repr=False)
class BestFit:
    """The mode of the posterior; without priors, the least-squares solution.

    Attributes:
        values: each parameter's value, by name.
        cov: their covariance in the linear approximation. A parameter that the data leave free
            has infinite variance.
        chi2: the sum of the squared residuals in units of `sigma`, or of `y` if there is none.
        dof: the number of points less the number of parameters.
    """

    values: dict[str, float]
    cov: Floats
    chi2: float
    dof: int

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self.values, np.sqrt(np.diag(self.cov)).tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "values": dict(self.values), "cov": to_lists(self.cov)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "BestFit":
        values, cov = {k: float(v) for k, v in data["values"].items()}, from_lists(data["cov"])
        if np.shape(cov) != (len(values),) * 2 or (np.diag(cov) < 0).any():
            raise ValueError(f"cov is no covariance of {len(values)} parameters")
        return cls(values, cov, float(data["chi2"]), int(data["dof"]))

    def __str__(self) -> str:
        values = ", ".join(
            f"{name} = {rounded(v, error) if error < np.inf else f'{v:.6g} ± {error}'}"
            for (name, v), error in zip(self.values.items(), self.stderr.values(), strict=True)
        )
        return f"best fit {values}; χ² = {self.chi2:.6g} on {self.dof} degrees of freedom"

    __repr__ = __str__
