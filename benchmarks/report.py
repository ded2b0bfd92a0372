"""Timing, and printing results as Markdown."""

import statistics
import time


def table(title, columns, rows):
    """The docs show these tables as they are printed."""

    def line(cells):
        return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"

    print(f"\n### {title}\n\n{line(columns)}\n{'|---' * len(columns)}|", flush=True)
    for row in rows:
        print(line(row), flush=True)


def two_digits(number):
    return f"{float(f'{number:.2g}'):,.12g}"


def budget(n):
    """A power of two is written as one."""
    power = str(n.bit_length() - 1).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"2{power}" if n.bit_count() == 1 else f"{n:,}"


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


def coverage_table(title, subject, shares):
    """A row for each kind of figure, from the coverage of each of its cases."""
    rows = [
        [kind, len(each), f"{min(each):.1%}", f"{max(each):.1%}"] for kind, each in shares.items()
    ]
    table(title, [subject, "Cases", "Lowest coverage", "Highest"], rows)
