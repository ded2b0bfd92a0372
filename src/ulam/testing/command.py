"""`ulam check`: the conformance kit on the command line."""

import argparse
import difflib
from typing import Any

from ulam import registry
from ulam._util.errors import UlamValueError
from ulam.cli import options
from ulam.cli.user_code import name_or_object
from ulam.registry import specs
from ulam.registry.entries import INTERFACES, class_of, is_bit_generator_class
from ulam.testing import check_integrand, check_rng, check_sampler, check_transform

_KINDS = ("sampler", "rng", "integrand", "transform")


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "check",
        help="test a plugin against its contract",
        description="Run the conformance kit. The exit status is 1 if a check fails.",
        epilog='Example: ulam check "metropolis(step=0.5)" --problem cut-normal',
    )
    parser.add_argument(
        "names",
        metavar="NAME",
        nargs="+",
        help="a registered sampler, generator, integrand or transform, with any settings; "
        "or FILE.py:NAME",
    )
    parser.add_argument("--kind", choices=_KINDS, help="needed only if kinds share the name")
    parser.add_argument(
        "--problem",
        action="append",
        metavar="INTEGRAND",
        help="try a sampler or transform on this, in place of the usual problems; may be repeated",
    )
    parser.add_argument("--seed", type=options.count, default=0, help="(default: 0)")
    parser.add_argument("--json", action="store_true", help="print one JSON report for each name")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    subjects = [name_or_object(name) for name in args.names]
    problems = args.problem and [name_or_object(name) for name in args.problem]
    kinds = [args.kind or _kind_of(subject) for subject in subjects]
    if problems and not {"sampler", "transform"} & set(kinds):
        raise UlamValueError("--problem is for samplers and transforms; leave it out")
    reports = []
    for subject, kind in zip(subjects, kinds, strict=True):
        if kind in ("sampler", "transform"):
            with_problems = check_sampler if kind == "sampler" else check_transform
            reports.append(with_problems(subject, problems, seed=args.seed))
        else:
            check = check_rng if kind == "rng" else check_integrand
            reports.append(check(subject, seed=args.seed))
        if not args.json:
            print(reports[-1], flush=True)
    if args.json:
        dicts = [report.to_dict() for report in reports]
        options.print_json(dicts if len(dicts) > 1 else dicts[0])
    return 0 if all(reports) else 1


def _kind_of(subject: Any) -> str:
    if not isinstance(subject, str):
        kinds = [kind for kind in _KINDS if issubclass(class_of(subject), INTERFACES[kind])]
        if not kinds and not is_bit_generator_class(subject):
            raise UlamValueError(f"{subject!r} is no ulam.Sampler, RNG, Integrand or Transform")
        return kinds[0] if kinds else "rng"
    name = specs.name_in(subject).rpartition(":")[2]
    known = [(each, kind) for kind in _KINDS for each in registry.available(kind)]
    kinds = [kind for each, kind in known if each == name]
    if len(kinds) > 1:
        raise UlamValueError(f"{name!r} is both a {' and a '.join(kinds)}; choose with --kind")
    if kinds:
        return kinds[0]
    # The registry of the kind with the nearest name has the most helpful message.
    return dict(known)[difflib.get_close_matches(name, dict(known), 1, cutoff=0)[0]]
