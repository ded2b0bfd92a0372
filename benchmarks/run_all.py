"""Runs the benchmarks in turn, each in a process of its own. All of them take some hours."""

import argparse
import shlex
import subprocess
import sys
import time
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
# The parts behind the README's figures, and a short form of the evidence benchmark.
QUICK = {
    "accuracy": "--sets held-out",
    "tolerance": "--jobs 2",
    "probability": "",
    "calibration": "--kinds classroom traps --budgets 65536 "
    "--methods auto 'vegas package' qmc_quad",
    "chains": "speed",
    "fits": "--quick",
    "evidence": "--quick",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="the headline figures, in under 20 minutes"
    )
    chosen = QUICK if parser.parse_args().quick else dict.fromkeys(NAMES, "")
    failed = []
    for name, arguments in chosen.items():
        print(f"\n## {name}.py {arguments}".rstrip(), flush=True)
        began, script = time.perf_counter(), Path(__file__).with_name(f"{name}.py")
        # One script that lacks its peer library need not cost the figures of the others.
        if subprocess.run([sys.executable, script, *shlex.split(arguments)]).returncode:
            failed.append(script.name)
        print(f"\nThat took {(time.perf_counter() - began) / 60:.1f} minutes.", flush=True)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
