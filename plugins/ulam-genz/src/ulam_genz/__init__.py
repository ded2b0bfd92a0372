"""Standard test integrands in any dimension, with exact values."""

import ulam
from ulam_genz.classics import (
    AsianOption,
    Bratley,
    DiagonalPeaks,
    Keister,
    MorokoffCaflisch,
    SobolG,
)
from ulam_genz.families import (
    Continuous,
    CornerPeak,
    Discontinuous,
    Gaussian,
    Oscillatory,
    ProductPeak,
)

__all__ = [
    "FAMILIES",
    "AsianOption",
    "Bratley",
    "Continuous",
    "CornerPeak",
    "DiagonalPeaks",
    "Discontinuous",
    "Gaussian",
    "Keister",
    "MorokoffCaflisch",
    "Oscillatory",
    "ProductPeak",
    "SobolG",
]

FAMILIES = {
    "genz-oscillatory": Oscillatory,
    "genz-product-peak": ProductPeak,
    "genz-corner-peak": CornerPeak,
    "genz-gaussian": Gaussian,
    "genz-continuous": Continuous,
    "genz-discontinuous": Discontinuous,
}


@ulam.hookimpl
def ulam_integrands() -> dict[str, type]:
    return FAMILIES | {
        "keister": Keister,
        "sobol-g": SobolG,
        "morokoff-caflisch": MorokoffCaflisch,
        "bratley": Bratley,
        "diagonal-peaks": DiagonalPeaks,
        "asian-option": AsianOption,
    }
