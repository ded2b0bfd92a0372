"""`ulam audit`: test generators."""

import argparse

from ulam.cli import options


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "audit",
        help="test generators",
        description="Test generators, and measure what they do to known answers.",
        epilog='Example: ulam audit pcg64 randu "lcg(69069, 1, 4294967296)" --report audit.html',
    )
    parser.add_argument("names", nargs="+", metavar="NAME", help="a generator, with any settings")
    parser.add_argument(
        "--level",
        choices=["quick", "thorough"],
        default="quick",
        help="thorough draws 16 times as many numbers (default: quick)",
    )
    options.add_run_options(parser, "seed", "n_jobs", "progress")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print a JSON list of the audits")
    output.add_argument("--report", metavar="FILE", help="write a report with pictures")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam import registry
    from ulam._util.errors import import_extra
    from ulam._util.files import check_writable
    from ulam.random.seeding import settle_seed
    from ulam.report.generators import audit_report, verdict_table
    from ulam.rng_audit.audit import audit

    # Whatever can go wrong later is tried before the work.
    for name in args.names:
        registry.resolve("rng", name)
    if args.report is not None:
        check_writable(args.report)
        import_extra("matplotlib", "plot")

    settings = options.run_options(args)
    settings["seed"] = settle_seed(args.seed)  # One seed repeats the whole command.
    audits = []
    for name in args.names:
        audits.append(audit(name, level=args.level, **settings))
        if not args.json:
            print(*[""] * (len(audits) > 1), audits[-1], sep="\n", flush=True)
    if args.json:
        options.print_json([result.to_dict() for result in audits])
    elif len(audits) > 1:
        print(f"\n{verdict_table(audits)}")
    if args.report is not None:
        audit_report(audits, args.report)
    return 0
