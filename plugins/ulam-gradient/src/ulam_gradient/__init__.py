"""Markov chain kernels that follow the gradient of the log-density."""

import ulam
from ulam_gradient.kernels import HMC, MALA

__all__ = ["HMC", "MALA"]


@ulam.hookimpl
def ulam_samplers() -> dict[str, object]:
    return {"mala": MALA, "hmc": HMC}
