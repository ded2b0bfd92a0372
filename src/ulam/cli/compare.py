"""`ulam compare`: one integral by many methods."""

import argparse
import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ulam._util.errors import UlamValueError
from ulam.cli import options, outputs
from ulam.cli.formula import Formula
from ulam.cli.problem import add_problem_arguments, read_problem
from ulam.cli.user_code import name_or_object


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "compare",
        help="cross samplers, generators, budgets and parameters",
        description="Estimate one integral with every combination. Lists are separated by commas "
        "or by spaces.",
        epilog='Example: ulam compare "4*sqrt(1-x^2)" x=0:1 --samplers uniform,sobol '
        "-n 1e3,1e4,1e5 --exact pi",
    )
    add_problem_arguments(parser)
    grid = parser.add_argument_group("the grid")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    grid.add_argument("--samplers", "--sampler", metavar="NAME", help="(default: auto)", **many)
    grid.add_argument("--rngs", "--rng", metavar="NAME", help="(default: pcg64)", **many)
    grid.add_argument("-n", "--n", type=_budgets, help="budgets, such as 1e3,1e5", **many)
    grid.add_argument(
        "--param",
        dest="params",
        action="append",
        default=[],
        metavar="a=1,2",
        help="a constant of the formula, a keyword of FILE.py:NAME, or an integrand's setting",
    )
    grid.add_argument("--exact", metavar="FORMULA", help="the true value; it may use parameters")
    options.add_run_options(
        parser,
        "replicates",
        "seed",
        "n_jobs",
        "args",
        "vectorized",
        "log",
        "progress",
        "checkpoint",
    )
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print the whole study as JSON")
    output.add_argument("--csv", metavar="FILE", help="write the table with every digit")
    output.add_argument("--save", metavar="FILE", help="save the study, for `ulam show`")
    outputs.add_flags(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam.studies.compare import compare

    params = _read_params(args.params)
    problem, f = _read_problem(args, params)
    lists: dict[str, Any] = {
        "samplers": [name_or_object(name) for word in args.samplers or () for name in _items(word)],
        "rngs": [name_or_object(name) for word in args.rngs or () for name in _items(word)],
        "n": [budget for budgets in args.n or () for budget in budgets],
    }
    with outputs.prepared(args), problem.in_messages(), options.warnings_left_on_result():
        study = compare(
            f,
            problem.bounds,
            where=problem.where,
            params=params,
            exact=None if args.exact is None else _exact(args.exact.strip()),
            **{name: values for name, values in lists.items() if values},
            **options.run_options(args),
        )
    if args.save:
        study.save(args.save)
    if args.csv:
        study.to_csv(args.csv)
    if args.json:
        options.print_json(study.to_dict())
    else:
        print(study)
    outputs.write_pictures(args, study, problem.label)
    return 0


def _items(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _budgets(text: str) -> list[int]:
    return [options.count(item) for item in _items(text)]


def _read_params(words: list[str]) -> dict[str, list[Any]]:
    params: dict[str, list[Any]] = {}
    for word in words:
        name, _, values = (part.strip() for part in word.partition("="))
        if not name.isidentifier() or not _items(values):
            raise UlamValueError(f'--param needs NAME=VALUES, such as a=1,2,4, not "{word}"')
        params.setdefault(name, []).extend(map(_value, _items(values)))
    return params


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return Formula(text, [], {}).value


def _exact(text: str) -> Callable[..., Any]:
    return lambda *_, **params: Formula(text, [], _numbers(params)).value


def _numbers(params: dict[str, Any]) -> dict[str, Any]:
    return {name: value * 1.0 for name, value in params.items() if isinstance(value, int | float)}


def _read_problem(args: argparse.Namespace, params: dict[str, list[Any]]) -> tuple[Any, Any]:
    """The problem as typed, and its function; a formula is made to take the parameters."""
    if not params or not args.bounds:
        problem = read_problem(args)
        return problem, problem.f
    for name in params:
        for text in filter(None, [*args.bounds, args.where]):
            if re.search(rf"\b{name}\b", text):
                raise UlamValueError(
                    f'the parameter {name} also appears in "{text}"; it may be used only in the '
                    "function and in --exact"
                )
    first = _as_words({name: values[0] for name, values in params.items()})
    problem = _typed(args.function, [*args.bounds, *first], args.where)
    problem = replace(problem, label=problem.label.replace(" ".join(["", *first]), "", 1))
    is_formula = isinstance(problem.f, Formula)
    return problem, _ParametricFormula(args.function, args.bounds) if is_formula else problem.f


class _ParametricFormula:
    """A formula whose constants are keyword arguments."""

    def __init__(self, function: str, bounds: list[str]) -> None:
        self._function, self._bounds = function, bounds
        self._formulas: dict[tuple[str, ...], Any] = {}

    def __call__(self, x: Any, /, **settings: Any) -> Any:
        constants = _as_words(settings)
        if constants not in self._formulas:
            self._formulas[constants] = _typed(self._function, [*constants, *self._bounds], None).f
        return self._formulas[constants](x)


def _as_words(settings: dict[str, Any]) -> tuple[str, ...]:
    return tuple(f"{name}={value!r}" for name, value in _numbers(settings).items())


def _typed(function: str, bounds: list[str], where: str | None) -> Any:
    return read_problem(argparse.Namespace(function=function, bounds=bounds, where=where))
