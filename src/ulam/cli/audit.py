"""`ulam audit`: test generators, or numbers from a file or a pipe."""

import argparse
from dataclasses import replace
from typing import Any

from ulam._util.errors import UlamValueError
from ulam.cli import options
from ulam.cli.user_code import is_reference, name_or_object


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "audit",
        help="test generators, or numbers from a file or a pipe",
        description="Test generators, and measure what they do to known answers.",
        epilog='Examples: ulam audit pcg64 "lcg(69069, 1, 2^32)" --report audit.html; '
        "ulam audit numbers.csv --check; PROGRAM | ulam audit - --format uint32",
    )
    parser.add_argument(
        "names",
        nargs="+",
        metavar="NAME",
        help="a generator with any settings, FILE.py:NAME, a file of numbers, or - for a pipe",
    )
    parser.add_argument(
        "--level",
        choices=["quick", "thorough"],
        default="quick",
        help="thorough draws 16 times as many numbers (default: quick)",
    )
    reading = parser.add_argument_group("files and pipes")
    reading.add_argument(
        "--format",
        choices=["text", "uint32", "uint64", "float64"],
        help="text, or raw little-endian words (default: text)",
    )
    reading.add_argument("--column", help="read only the column of this name or number, from 1")
    options.add_run_options(parser, "seed", "n_jobs", "progress")
    output = parser.add_argument_group("output")
    output.add_argument("--check", action="store_true", help="exit with 1 if a generator fails")
    output.add_argument("--json", action="store_true", help="print a JSON list of the audits")
    output.add_argument("--report", metavar="FILE", help="write a report with pictures")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam._util.errors import import_extra
    from ulam._util.files import check_writable
    from ulam.random.seeding import settle_seed
    from ulam.report.generators import audit_report, verdict_table
    from ulam.rng_audit.audit import audit, is_generator
    from ulam.rng_audit.supplied.files import opened

    # Whatever can go wrong later is tried before the work.
    subjects = _subjects(args)
    if args.report is not None:
        check_writable(args.report)
        import_extra("matplotlib", "plot")

    settings = options.run_options(args) | {"level": args.level}
    seeded: dict[str, Any] = settings | {"seed": settle_seed(args.seed)}  # One for all of them.
    audits = []
    for name, subject in zip(args.names, subjects, strict=True):
        if _is_file(subject):
            with opened(subject, args.format, args.column) as numbers:
                result = audit(numbers, **settings)
        else:
            result = audit(subject, **(seeded if is_generator(subject) else settings))
        audits.append(replace(result, name=name) if is_reference(name) else result)
        if not args.json:
            print(*[""] * (len(audits) > 1), audits[-1], sep="\n", flush=True)
    if args.json:
        options.print_json([result.to_dict() for result in audits])
    elif len(audits) > 1:
        print(f"\n{verdict_table(audits)}")
    if args.report is not None:
        audit_report(audits, args.report)
    return int(args.check and not all(result.passed for result in audits))


def _subjects(args: argparse.Namespace) -> list[Any]:
    """For each name: the object from a Python file, or else the name, which is checked."""
    from ulam import registry
    from ulam.rng_audit.audit import is_generator
    from ulam.rng_audit.supplied.files import STANDARD_INPUT, require_readable

    subjects = [name_or_object(name) for name in args.names]
    paths = [subject for subject in subjects if _is_file(subject)]
    for path in paths:
        require_readable(path)
    for subject in filter(is_generator, subjects):
        if isinstance(subject, str):
            registry.resolve("rng", subject)
    if paths.count(STANDARD_INPUT) > 1:
        raise UlamValueError("a pipe can be read only once; give - once")
    if not paths and (args.format or args.column):
        raise UlamValueError(
            f"--format and --column are for files, and {args.names[0]} is a generator; for a file "
            f"of that name write ./{args.names[0]}"
        )
    return subjects


def _is_file(subject: Any) -> bool:
    from ulam.rng_audit.audit import is_generator

    return isinstance(subject, str) and not is_generator(subject)
