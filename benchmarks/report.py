"""Timing, and printing results as Markdown."""

import statistics
import time


def table(title, columns, rows):
    print(f"\n### {title}\n")
    for row in (columns, ["---"] * len(columns), *rows):
        print("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |", flush=True)


def best_times(calls, repeats):
    """The least wall time of each call. They take turns, so that noise falls on all alike."""
    times = dict.fromkeys(calls, float("inf"))
    for _ in range(repeats):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            times[name] = min(times[name], time.perf_counter() - began)
    return times


def time_ratio(first, second, pairs):
    """The median of `first`'s time over `second`'s in runs back to back, then each median time.

    A shared machine's speed drifts too much for a ratio of best times.
    """
    times = [tuple(best_times({1: first, 2: second}, 1).values()) for _ in range(pairs)]
    ratio = statistics.median(a / b for a, b in times)
    return ratio, *map(statistics.median, zip(*times, strict=True))
