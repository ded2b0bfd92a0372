"""The built-in generators."""

import numpy as np

from ulam.core.hooks import hookimpl


@hookimpl
def ulam_rngs() -> dict[str, object]:
    return {"pcg64": np.random.PCG64}
