"""What a checkpoint of Ulam 0.1.0 may differ in and still be of the same call."""

from typing import Any

import numpy as np

# That version took quantiles from SciPy's numerical inversion, which is about this exact.
SAME_IN_OLD_FILES = 1e-8


def comparable_identities(was: dict[str, Any], now: dict[str, Any]) -> list[dict[str, Any]]:
    """Both, less what has changed in Ulam and not in the call."""
    if was.get("task") == "replicate":  # Such a run can now grow.
        return [{name: each for name, each in was.items() if name != "replicates"}, now]
    try:
        (_, had_mass, *_, old), (_, has_mass, *_, new) = was["target"], now["target"]
    except (KeyError, ValueError):
        return [was, now]
    if was.get("task") or now.get("task") or old.shape != new.shape:
        return [was, now]
    # Far in a tail the former quantiles were rougher still.
    kept = np.isclose(old, new, SAME_IN_OLD_FILES / 100, 0).all(axis=0)
    if was["density"] is not None and now["density"] is not None:
        # Next to a bound, a point's last digits decide the density.
        same_density = np.isclose(was["density"], now["density"], SAME_IN_OLD_FILES, 0)
        kept &= same_density | (old == new).all(axis=0)
    if kept.sum() < len(kept) / 4:  # It is another target.
        return [was, now]
    # An average over bounds was a ratio. Its replicates will not be reproduced, and are set aside.
    is_reweighted = has_mass != had_mass and str(now["sampler"]).startswith("Auto(")

    def trimmed(identity: dict[str, Any]) -> dict[str, Any]:
        name, needs_mass, low, high, x = identity["target"]
        density, function = identity["density"], identity["function"]
        return identity | {
            "target": [name, needs_mass or is_reweighted, low, high, x[:, kept]],
            "density": None if density is None or is_reweighted else density[kept],
            "function": [v[:, kept] if v.shape[1] == len(kept) else v for v in function],
        }

    return [trimmed(was), trimmed(now)]
