"""Draws the README's picture: error against n for four samplers."""

from pathlib import Path

import matplotlib.pyplot as plt

import ulam


def main():
    study = ulam.compare(
        "genz-corner-peak(dim=8)",
        samplers=["uniform", "vegas", "sobol", "auto"],
        n=[2**power for power in range(12, 23, 2)],
        seed=1,
    )
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    ulam.plot.convergence(study, ax=ax)
    ax.set_title("Genz's corner peak in 8 dimensions")
    figure.savefig(Path(__file__).parents[1] / "docs" / "convergence.png", dpi=100)


if __name__ == "__main__":
    main()
