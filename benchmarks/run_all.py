"""Runs every benchmark in turn, each in a process of its own. It takes some hours."""

import subprocess
import sys
from pathlib import Path

NAMES = [
    "speed",
    "accuracy",
    "tolerance",
    "probability",
    "distributions",
    "chains",
    "fits",
    "evidence",
    "studies",
    "simulation_studies",
    "propagation",
    "checks",
    "workers",
    "generators",
    "plugins",
    "calibration",
]


def main():
    for name in NAMES:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)


if __name__ == "__main__":
    main()
