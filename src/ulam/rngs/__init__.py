"""The built-in generators: NumPy's five, and six poor ones to study."""

import numpy as np

from ulam.registry.hooks import hookimpl
from ulam.rngs.classic_lcgs import DefaultLCG, Drand48, Minstd, Randu
from ulam.rngs.r250 import R250
from ulam.rngs.xorshift32 import Xorshift32


@hookimpl
def ulam_rngs() -> dict[str, object]:
    return {
        "pcg64": np.random.PCG64,
        "pcg64dxsm": np.random.PCG64DXSM,
        "sfc64": np.random.SFC64,
        "philox": np.random.Philox,
        "mt19937": np.random.MT19937,
        "lcg": DefaultLCG,
        "randu": Randu,
        "minstd": Minstd,
        "drand48": Drand48,
        "xorshift32": Xorshift32,
        "r250": R250,
    }
