"""The generators' speed, and the audit's power, cost and false alarms."""

import argparse
import contextlib
import json
import math
import random
import subprocess
import sys
import tempfile
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import scipy.stats as st
from joblib import Parallel, delayed
from report import table, time_ratio

import ulam
from ulam.registry.streams import resolve_streams
from ulam.results.audit import verdict
from ulam.rng_audit.auditor import Auditor
from ulam.rng_audit.battery import ulam_audit_tests

GOOD = ["pcg64", "pcg64dxsm", "sfc64", "philox", "mt19937"]
POOR = ["lcg", "randu", "minstd", "drand48", "xorshift32", "r250"]
SMALL_LCGS = ["lcg(69069, 1, 2^32)", "lcg(1103515245, 12345, 2^31)", "lcg(9301, 49297, 233280)"]
ULAM = [sys.executable, "-m", "ulam"]
TESTS = ulam_audit_tests()


def significant(u, digits):
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(u)))
    return np.rint(u * scale) / scale


def integers(u, count):
    return (u * count).astype(np.int64)


# The forms in which uniform numbers reach a file.
FORMS = {
    "doubles": lambda u: u,
    "6 decimals": lambda u: u.round(6),
    "3 decimals": lambda u: u.round(3),
    "1 decimal": lambda u: u.round(1),
    "3 significant digits": lambda u: significant(u, 3),
    "float32": lambda u: u.astype(np.float32),
    "float32 to 7 decimals": lambda u: u.astype(np.float32).astype(float).round(7),
    "15 bits / 32767, to 4 decimals": lambda u: (integers(u, 2**15) / 32767).round(4),
    "31-bit integers": lambda u: integers(u, 2**31),
    "15-bit integers": lambda u: integers(u, 2**15),
    "1 to 1,000,000": lambda u: integers(u, 10**6) + 1,
    "dice": lambda u: integers(u, 6) + 1,
    "coins": lambda u: integers(u, 2),
}
# From the least to the greatest count of numbers, and how many audits lie between.
SIZES = [(100, 10**4, 300), (10**4, 10**6, 30), (10**6, 10**7, 2)]


def each_seed(function, count):
    return Parallel(-1)(delayed(function)(seed) for seed in range(count))


def command(*words, stdin=subprocess.DEVNULL):
    """One audit's result, CPU time and peak memory, with start-up and in one process."""
    words = [*ULAM, "audit", *words, "--seed", "1", "--n-jobs", "1", "--json"]
    with tempfile.TemporaryFile() as output:
        process, seconds, peak = psutil.Popen(words, stdout=output, stdin=stdin), 0, 0
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                seconds = sum(process.cpu_times()[:2])
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        output.seek(0)
        return json.load(output)[0], f"{seconds:.1f} s", f"{peak / 1e6:.0f} MB"


def cost(_):
    def row(name):
        own, peer = ulam.stream(name, 1).uniform, np.random.default_rng(1).random
        ratio, *_ = time_ratio(partial(own, 1 << 15), partial(peer, 1 << 15), 300)
        result, *used = command(name)
        failed = sum(test["verdict"] == "fail" for test in result["tests"])
        return [f"`{name}`", f"{ratio:.1f}", failed, *used]

    columns = ["Generator", "Time a number / NumPy's", "Tests failed", "Audit's CPU time", "Memory"]
    table("Built-in generators", columns, map(row, ["pcg64", *POOR]))


def streaming(_):
    def piped(name, program, *flags):
        with subprocess.Popen(program, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as writer:
            result, *used = command("-", *flags, stdin=writer.stdout)
            writer.kill()
        return [name, f"{result['numbers']:,}", result["outcome"], *used]

    def rows():
        words, raw = [*ULAM, "stream", "pcg64", "--seed", "1"], ["--format", "uint32"]
        text = "import random\nrandom.seed(1)\nwhile True: print('%.6f' % random.random())"
        yield piped("Endless pipe of words", words, *raw)
        yield piped("The same, thorough", words, *raw, "--level", "thorough")
        yield piped("Endless pipe of text", [sys.executable, "-I", "-c", text])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "words.bin")
            with path.open("wb") as file:
                file.write(np.random.default_rng(1).bytes(40_000_000))
                file.truncate(10**10)  # The rest is a hole, which takes no room.
            result, *used = command(str(path), *raw)
        yield ["File of 10 GB", f"{result['numbers']:,}", result["outcome"], *used]

    table("Long inputs", ["Input", "Numbers read", "Outcome", "CPU time", "Memory"], rows())


def p_values(rng, seed, names=TESTS):
    """What `ulam.audit` finds, without its known answers, which have no say in passing."""
    streams = resolve_streams(rng, seed)
    auditor = Auditor(streams, streams.rng.bits, scale=1)
    return [auditor.test(name, TESTS[name]).p_value for name in names]


def count_with(kind, audits):
    return sum(any(verdict(each, len(p)) == kind for each in p) for p in audits)


def uniformity(args):
    p = np.ravel(each_seed(partial(p_values, "pcg64", names=["equidistribution"]), args.uniformity))
    fit = st.kstest(p, "uniform").pvalue
    row = [f"{len(p):,}", f"{fit:.2g}", *(f"{np.mean(p < a):.1%}" for a in (0.01, 0.05, 0.5))]
    columns = ["Seeds", "Kolmogorov–Smirnov p", "Below 0.01", "Below 0.05", "Below 0.5"]
    table("The p-values of `equidistribution` under PCG64", columns, [row])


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
    return rngs


def generators(args):
    def row(name, rngs):
        found = Parallel(-1)(delayed(p_values)(rng, seed) for seed, rng in enumerate(rngs))
        return [name, len(found), count_with("fail", found), count_with("suspect", found)]

    rows = [row("NumPy's five", GOOD * args.seeds)]
    rows.append(row("Other LCGs of 32 bits or fewer", small_lcgs(args.lcgs)))
    table("Quick audits", ["Generators", "Audits", "Failed", "With a suspect test"], rows)


def audit_good_numbers(form, least, most, seed):
    source = np.random.default_rng([seed, least, zlib.crc32(form.encode())])
    count = round(least * (most / least) ** source.random())
    return [test.p_value for test in ulam.audit(FORMS[form](source.random(count))).tests]


def false_alarms(_):
    def rows():
        totals = np.zeros((len(SIZES), 2), int)
        for form in FORMS:
            found = [each_seed(partial(audit_good_numbers, form, a, b), n) for a, b, n in SIZES]
            counts = [[count_with("fail", each), count_with("suspect", each)] for each in found]
            totals += counts
            yield [form, *(f"{failed} / {suspect}" for failed, suspect in counts)]
        yield ["All", *(f"{failed} / {suspect}" for failed, suspect in totals)]

    columns = ["Form", *(f"{a:,} to {b:,} numbers, {n} audits" for a, b, n in SIZES)]
    table("Good numbers: audits that failed / that had a suspect test", columns, rows())


def least_to_catch(name, form):
    """The first count of numbers at which the audit fails each of five seeds."""
    for count in (1000, 3000, 10**4, 30_000, 10**5, 300_000, 10**6):
        samples = (FORMS[form](ulam.stream(name, seed).uniform(count)) for seed in range(5))
        if not any(ulam.audit(sample).passed for sample in samples):
            return f"{count:,}"
    return "more"


def power(_):
    forms = ["doubles", "6 decimals", "3 decimals", "15-bit integers", "dice"]
    rows = (
        [f"`{name}`", *Parallel(-1)(delayed(least_to_catch)(name, form) for form in forms)]
        for name in [*POOR, *SMALL_LCGS]
    )
    table("Numbers that it takes to catch a poor generator", ["Generator", *forms], rows)


def main():
    parts = {f.__name__: f for f in (cost, generators, uniformity, false_alarms, power, streaming)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=12, help="audits of each good generator")
    parser.add_argument("--lcgs", type=int, default=20, help="small LCGs to audit")
    parser.add_argument("--uniformity", type=int, default=2000, help="seeds for the p-values")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
