"""`ulam plugins`: everything that has a name, and every plugin that failed to load."""

import argparse
from collections import Counter
from typing import Any

from ulam import registry
from ulam.cli import options
from ulam.registry import discovery
from ulam.registry.entries import INTERFACES

_TITLES = {
    "sampler": "Samplers",
    "rng": "Generators",
    "integrand": "Integrands",
    "transform": "Transforms",
    "audit_test": "Audit tests",
}


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "plugins",
        help="list samplers, generators and integrands",
        description="List what is registered, where it comes from, and what failed to load.",
        epilog=f"With {discovery.OFF_SWITCH}=1 in the environment only the built-ins are loaded.",
    )
    parser.add_argument("--kind", choices=list(INTERFACES), help="list only this kind")
    parser.add_argument("--json", action="store_true", help="print the list as JSON")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    kinds = [args.kind] if args.kind else list(INTERFACES)
    listed = {kind: _listing(kind) for kind in kinds}
    failures = [
        {"package": each.package, "version": each.version, "module": each.module, "error": error}
        for each in discovery.plugins()
        for error in each.errors
    ]
    if args.json:
        by_kind = {f"{kind}s": rows for kind, rows in listed.items()}
        options.print_json(by_kind | {"failures": failures})
        return 0
    sections = [_section(_TITLES[kind], rows) for kind, rows in listed.items() if rows]
    conflicts = {
        f"  {kind} {row['name']}": None
        for kind, rows in listed.items()
        for row in rows
        if row["contested"]
    }
    if conflicts:
        heading = "Names in conflict, which must be written as package:name"
        sections.append("\n".join([heading, *conflicts]))
    if failures:
        lines = ("  {package} {version} ({module}): {error}".format(**each) for each in failures)
        sections.append("\n".join(["Failed to load", *lines]))
    if discovery.is_off():
        sections.append(f"Installed plugins are left out, because {discovery.OFF_SWITCH} is set.")
    print(*sections, sep="\n\n")
    return 0


def _listing(kind: str) -> list[dict[str, Any]]:
    entries = registry.visible_entries(kind)
    claims = Counter(entry.name for entry in entries)
    return [
        {**entry.origin(), "description": entry.description, "contested": claims[entry.name] > 1}
        for entry in entries
    ]


def _section(title: str, rows: list[dict[str, Any]]) -> str:
    """One line a row, never wrapped, so that the list can be searched with grep."""
    names = [("{package}:{name}" if row["contested"] else "{name}").format(**row) for row in rows]
    sources = [f"{row['package']} {row['version'] or ''}" for row in rows]
    name_width, source_width = max(map(len, names)), max(map(len, sources))
    lines = (
        f"  {name:{name_width}}  {source:{source_width}}  {row['description']}".rstrip()
        for name, source, row in zip(names, sources, rows, strict=True)
    )
    return "\n".join([title, *lines])
