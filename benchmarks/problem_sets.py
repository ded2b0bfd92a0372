"""The three sets of integrals on which `auto` meets its peers."""

import held_out
import practice
import problems

SETS = {
    "held-out": held_out.problems,
    "practice": lambda: practice.PROBLEMS,
    "classic": lambda: problems.problems(2026),
}


def add_arguments(parser, default=tuple(SETS)):
    parser.add_argument("--sets", nargs="+", choices=SETS, default=default)
    parser.add_argument("--only", nargs="+", default=[""], help="the starts of problems' names")


def chosen(name, args):
    return [each for each in SETS[name]() if each.name.startswith(tuple(args.only))]
