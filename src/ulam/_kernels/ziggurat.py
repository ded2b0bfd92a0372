"""The layers of NumPy's ziggurat, read off its output so that a kernel can give the same bits."""

import numpy as np

from ulam._util.typing import Floats

_LAYERS = 256


def numpy_layers() -> Floats | None:
    """The table that c/ziggurat.h takes; `None` if what NumPy gives is no such ziggurat."""
    source = np.random.PCG64(0)
    generator, state, widths = np.random.Generator(source), source.state, np.empty(_LAYERS)
    for layer in range(_LAYERS):
        # From the state 0 the next word is the increment. This one takes one step in a layer.
        source.state = {**state, "state": {"state": 0, "inc": 1 << 9 | layer}}
        widths[layer] = generator.standard_normal()
    edges = widths * 2.0**52
    # Layer 0 is the base, with the tail. Layer 1 is the top, and each later one is wider.
    if not (np.diff([0, *edges[1:], edges[0], 4]) > 0).all():
        return None
    inner = np.r_[edges[-1], 0, edges[1:-1]]
    return np.array([widths, np.rint(inner / widths), np.r_[1, np.exp(-(edges[1:] ** 2) / 2)]])
