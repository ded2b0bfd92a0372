"""Building a ladder: a population is cooled from the reference, and each stage gives a beta."""

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam.random.stream import Stream
from ulam.samplers.mcmc.covariance import BEST_SCALE, StudentT
from ulam.samplers.mcmc.ladder import LOGLIKE, Ladder, Path, Replicas
from ulam.stats.convergence import centre_and_spread
from ulam.stats.weights import resample

_MOST_STAGES = 2000


def anneal(
    path: Path, first: Replicas, overlap: float, stream: Stream, widest_gap: float = 0.5
) -> tuple[Ladder, Replicas]:
    """A ladder, and states at each beta that are close to its density already.

    Args:
        first: draws from the reference, some of them with a finite log-likelihood.
        overlap: the share of one stage's draws that stay effective when weighted for the next.
        widest_gap: the most by which neighbouring betas may differ.
    """
    _, dim, size = first["x"].shape
    centre, spread = centre_and_spread(first["x"][0])
    root = np.diag(spread[:, 0])[None]
    stage = Ladder(
        np.zeros(1), BEST_SCALE / np.sqrt(dim) * root, StudentT.around(centre[None], root)
    )
    stages: list[Ladder] = []
    states = [first]
    while (beta := stage.betas[0]) < 1:
        if len(stages) == _MOST_STAGES:
            raise UlamValueError(
                f"{_MOST_STAGES} temperatures reach only beta = {beta:.3g}, so the density seems "
                "to grow without limit; check that the function returns a logarithm, or give bounds"
            )
        loglike = states[-1][LOGLIKE][0]
        gap = _next_gap(loglike, overlap, min(1 - beta, widest_gap))
        parents = resample(np.exp(gap * (loglike - loglike.max())), size, stream.uniform())
        parents = parents[np.argsort(stream.uniform(size))]
        replicas = {name: array[..., parents] for name, array in states[-1].items()}
        colder = np.array([1.0 if beta + gap > 1 - 1e-9 else beta + gap])
        stage = Ladder(colder, stage.roots, stage.student)
        if len(np.unique(parents)) > 2 * dim:
            stage = stage.refitted(replicas["x"], overlap * size / 2)
        for age in range(6 + dim // 2):
            accepted = stage.move(path, replicas, age, stream)
            if age % 2 == 0:
                stage = stage.rescaled(accepted, 2.0)
        stages.append(stage)
        states.append(replicas)
    return _stacked(stages), {
        name: np.concatenate([each[name] for each in states]) for name in first
    }


def resized(ladder: Ladder, replicas: Replicas, count: int) -> tuple[Ladder, Replicas]:
    """The same range covered by `count` betas, each starting as its nearest old one."""
    places = np.linspace(len(ladder.roots) - 1, 0, count - 1)[::-1]
    logs = np.interp(places, np.arange(len(ladder.roots)), np.log(ladder.betas[1:]))
    near = np.rint(places).astype(int)
    student = StudentT.around(ladder.student.centre[near], ladder.student.root[near])
    kept = {name: array[np.append(0, near + 1)] for name, array in replicas.items()}
    return Ladder(np.append(0, np.exp(logs)), ladder.roots[near], student), kept


def _next_gap(loglike: Floats, overlap: float, widest: float) -> float:
    """The step in beta at which the weights' effective share falls to `overlap`, by bisection."""
    drop = loglike[np.isfinite(loglike)] - loglike.max()

    def share(gap: float) -> float:
        weights = np.exp(gap * drop)
        return float(weights.mean() ** 2 / (weights**2).mean())

    if share(widest) >= overlap:
        return widest
    low, high = -700.0, np.log(widest)
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if share(np.exp(middle)) >= overlap else (low, middle)
    return float(np.exp(low))


def _stacked(stages: list[Ladder]) -> Ladder:
    betas, roots, centres, whole = (
        np.concatenate(each)
        for each in zip(
            *((s.betas, s.roots, s.student.centre, s.student.root) for s in stages), strict=True
        )
    )
    return Ladder(np.append(0, betas), roots, StudentT.around(centres, whole))
