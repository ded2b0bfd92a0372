"""The flags `--plot`, `--report` and `--scheduler`, which several commands share."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from ulam._util.errors import UlamValueError, import_extra
from ulam._util.tables import show

_CONNECT_SECONDS = 10


def add_flags(parser: argparse.ArgumentParser) -> None:
    pictures = parser.add_argument_group("pictures (these need the extra 'plot')")
    pictures.add_argument("--plot", metavar="FILE", help="draw the result: .png, .svg or .pdf")
    pictures.add_argument("--report", metavar="FILE", help="write one self-contained HTML page")
    cluster = parser.add_argument_group("cluster (this needs the extra 'dask')")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


@contextlib.contextmanager
def prepared(args: argparse.Namespace) -> Iterator[None]:
    """The context for the run. An output that cannot be written fails here, before the work."""
    from ulam._util.files import check_writable

    for flag in ("save", "csv", "plot", "report"):
        if (path := getattr(args, flag, None)) is not None:
            check_writable(path)
    if args.plot or args.report:
        from ulam.report.canvas import picture_format

        picture_format(args.plot or "report.png")
    with contextlib.ExitStack() as stack:
        if args.scheduler is not None:
            import joblib

            client = stack.enter_context(_connect(args.scheduler.strip()))
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        yield


def print_method(result: Any) -> None:
    """What made the result, on a terminal. A script that reads the output gets the result alone."""
    method = getattr(result, "method", {})
    if sys.stdout.isatty() and "name" in method.get("rng", ()):
        is_integral = "sampler" in method and hasattr(result, "replicates")
        used = [f"{kind} {method[kind]['name']}" for kind in ("sampler", "rng") if kind in method]
        work = f"{result.n:,} evaluations; " * is_integral
        print(show(f"{work}{', '.join(used)}, seed {result.seed}"))


def write_pictures(args: argparse.Namespace, result: Any, title: str) -> None:
    """Write what `--plot` and `--report` ask for, of an `Estimate` or a `Study`."""
    if not (args.plot or args.report):
        return
    from ulam.report.canvas import literal, write_picture
    from ulam.report.pages import overview, report

    if args.report:
        report(result, args.report, title)
    if args.plot:
        figure = overview(result)
        figure.suptitle(literal(title, 100))
        write_picture(figure, args.plot)


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        if not address:  # Dask would start a cluster of its own.
            raise ValueError("the address is empty")
        return distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise UlamValueError(
            f"no Dask scheduler answers at {address!r} ({error}); start one with `dask scheduler` "
            "and give the address that it prints, such as tcp://127.0.0.1:8786"
        ) from None
