"""`ulam integrate`: one integral."""

import argparse

from ulam.cli import options, outputs
from ulam.cli.problem import add_problem_arguments, read_problem


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "integrate",
        help="estimate an integral",
        description="Estimate an integral, with its error bar.",
        epilog='Example: ulam integrate "x*y" x=0:1 y=0:x --rtol 1e-6',
    )
    add_problem_arguments(parser)
    options.add_run_options(parser)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print the whole result as JSON")
    output.add_argument("--save", metavar="FILE", help="save the result, for `ulam show`")
    outputs.add_flags(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam.integration.integrate import integrate

    problem = read_problem(args)
    with outputs.prepared(args), problem.in_messages(), options.warnings_left_on_result():
        result = integrate(
            problem.f, problem.bounds, where=problem.where, **options.run_options(args)
        )
    if args.json:
        options.print_json(result.to_dict())
    else:
        print(result)
        outputs.print_method(result)
    if args.save:
        result.save(args.save)
    outputs.write_pictures(args, result, problem.label)
    return 0
