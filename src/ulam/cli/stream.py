"""`ulam stream`: a generator's raw words, for outside test suites."""

import argparse
import os
import sys

from ulam._util.errors import UlamValueError
from ulam.cli import options
from ulam.cli.user_code import name_or_object

_BLOCK = 1 << 14


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "stream",
        help="write a generator's raw 32-bit words",
        description="Write the leading 32 bits of each output as a little-endian word.",
        epilog="Example: ulam stream randu | dieharder -g 200 -d 0",
    )
    parser.add_argument(
        "name", metavar="NAME", help="a generator with any settings, or FILE.py:NAME"
    )
    parser.add_argument(
        "-n", "--n", type=options.count, help="how many words (default: until the pipe closes)"
    )
    options.add_run_options(parser, "seed")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam._util.validation import whole_number
    from ulam.registry.streams import stream

    source = stream(name_or_object(args.name), args.seed)
    left = sys.maxsize if args.n is None else whole_number("n", args.n, least=0)
    if sys.stdout.isatty():
        raise UlamValueError(
            "raw words would garble the terminal; pipe them to a program, or to a file with -n"
        )
    try:
        for done in range(0, left, _BLOCK):
            u = source.uniform(min(left - done, _BLOCK))
            sys.stdout.buffer.write((u * 2.0**32).astype("<u4").tobytes())
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has had enough, which is how this command normally ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
