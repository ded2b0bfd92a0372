"""Writes one file of each stored format. Run it when a new format version appears.

The files of versions that were released stay as they are: they prove that old files still open.
"""

import contextlib
from pathlib import Path

import numpy as np

import ulam
from ulam._util.files import FORMAT_VERSION


def simulation(rng, stop_at=None):
    if rng.index == stop_at:
        raise KeyboardInterrupt
    return {"x": rng.uniform(), "pair": rng.uniform(2) < 0.5}


def square(x):
    return x * x


def replicates(path, stop_at=None):
    return ulam.replicate(simulation, 1100, seed=1, n_jobs=1, args=(stop_at,), checkpoint=path)


def integral(path, calls=None):
    options = {"sampler": "uniform", "n": 800, "replicates": 4, "seed": 1, "n_jobs": 1}

    def breaking(x):
        if calls is not None and np.size(x) > 99:
            calls.append(np.size(x))
            if len(calls) == 3:
                raise KeyboardInterrupt
        return square(x)

    return ulam.integrate(breaking, (0, 1), checkpoint=path, **options)


def main():
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    options = {"n": 1000, "replicates": 4, "seed": 1}
    estimate = ulam.integrate(lambda x: [x, 1j * x * x], (0, 1), sampler="uniform", **options)
    estimate.save(folder / "estimate.json")
    ulam.replicate(simulation, 20, seed=1, keep=True).save(folder / "named.json")
    study = ulam.compare(
        square, (0, 1), samplers="uniform", exact=1 / 3, **options | {"n": [100, 1000]}
    )
    study.save(folder / "study.json")
    ulam.audit("randu", seed=1).save(folder / "audit.json")
    for call, breaker in ((replicates, 1030), (integral, [])):
        path = folder / f"checkpoint-{call.__name__}.json"
        path.unlink(missing_ok=True)
        with contextlib.suppress(KeyboardInterrupt):
            call(path, breaker)


if __name__ == "__main__":
    main()
