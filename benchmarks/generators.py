"""The generators' speed, and the audit's power, cost and false alarms.

python benchmarks/generators.py [--seeds 100] [--lcgs 40]
"""

import argparse
import contextlib
import json
import math
import random
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np
import psutil
import scipy.stats as st
from joblib import Parallel, delayed

import ulam
from ulam.registry.streams import resolve_streams
from ulam.results.audit import verdict
from ulam.rng_audit.audit import Auditor
from ulam.rng_audit.battery import ulam_audit_tests

GOOD = ["pcg64", "pcg64dxsm", "sfc64", "philox", "mt19937"]
POOR = ["lcg", "randu", "minstd", "drand48", "xorshift32", "r250"]
DISCRETE = {"birthday-spacings", "collision", "matrix-rank", "stream-overlap"}


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def best_time(call, number):
    return min(timeit.repeat(call, number=number, repeat=9)) / number


def speed():
    size = 1 << 15
    numpy = np.random.default_rng(1)
    for name in POOR:
        stream = ulam.stream(name, 1)
        own = best_time(lambda stream=stream: stream.uniform(size), 50)
        peer = best_time(lambda: numpy.random(size), 50)
        figure = f"{own / peer:.1f} times ({own / size * 1e9:.1f} ns)"
        row(f"`{name}`, time a number", "within 5 times PCG64", figure)
    streams = resolve_streams("pcg64", 1)
    cost = best_time(lambda: streams.replicate(12345), 2000)
    row("making a replicate's `pcg64` stream", "under 50 µs", f"{cost * 1e6:.0f} µs")


def audit_command(name):
    """The result, seconds and peak bytes of one command, start-up and workers included."""
    command = [sys.executable, "-m", "ulam", "audit", name, "--seed", "1", "--json"]
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output, stdin=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        output.seek(0)
        return json.load(output)[0], seconds, peak


def cost():
    for name in ["pcg64", *POOR]:
        result, seconds, peak = audit_command(name)
        failed = sum(test["verdict"] == "fail" for test in result["tests"])
        target = f"{'fails' if name in POOR else 'passes'}, under 5 s and 1 GB"
        figure = f"{failed} tests failed, {seconds:.1f} s, {peak / 1e6:.0f} MB"
        row(f"`ulam audit {name}`", target, figure)


def p_values(rng, seed):
    """What `ulam.audit` finds, without its known answers, which have no say in passing."""
    streams = resolve_streams(rng, seed)
    auditor = Auditor(streams, streams.rng.bits, scale=1)
    return [auditor.test(name, test)[1] for name, test in ulam_audit_tests().items()]


def verdicts(p):
    return {verdict(each, len(p)) for each in p}


def small_lcgs(count):
    """Two with fine lattices, then random ones of the longest periods: the hardest to catch."""
    choose = random.Random(1)
    rngs = [ulam.LCG(2891336453, 1, 2**32), ulam.LCG(1588635695, 0, 2**32 - 5)]
    while len(rngs) < count:
        m = choose.choice([2**32, 2**32 - 5, 2**31 - 1, 10**9, choose.randrange(2**8, 2**32)])
        a = choose.randrange(2, m)
        rng = ulam.LCG(a, choose.randrange(m), m)
        if math.gcd(a, m) == 1 and rng.period >= m / 16:
            rngs.append(rng)
    found = Parallel(-1)(delayed(p_values)(rng, seed) for seed, rng in enumerate(rngs))
    failed = sum("fail" in verdicts(p) for p in found)
    row("other LCGs of 32 bits or fewer", "all fail", f"{failed} of {len(rngs)} fail")


def false_alarms(seeds):
    for name in GOOD:
        found = Parallel(-1)(delayed(p_values)(name, seed) for seed in range(seeds))
        passed = sum("fail" not in verdicts(p) for p in found)
        suspect = sum("suspect" in verdicts(p) for p in found)
        figure = f"{passed} of {seeds}; {suspect} with a suspect test"
        row(f"`{name}`, audits passed", "99 of 100", figure)
        if name == "pcg64":
            uniformity(np.transpose(found))


def uniformity(p_by_test):
    for test, p in zip(ulam_audit_tests(), p_by_test, strict=True):
        side = "greater" if test in DISCRETE else "two-sided"
        fit = st.kstest(p, "uniform", alternative=side).pvalue
        target = "uniform or conservative" if test in DISCRETE else "uniform"
        figure = f"Kolmogorov–Smirnov p = {fit:.2g}; {np.mean(p < 0.05):.0%} below 0.05"
        row(f"p-values of `{test}` under PCG64", target, figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="audits of each good generator")
    parser.add_argument("--lcgs", type=int, default=40, help="small LCGs to audit")
    args = parser.parse_args()
    row("measure", "target", "figure")
    row("---", "---", "---")
    speed()
    cost()
    if args.lcgs:
        small_lcgs(args.lcgs)
    if args.seeds:
        false_alarms(args.seeds)


if __name__ == "__main__":
    main()
