"""`ulam show`: a saved result, or the result that a checkpoint holds so far."""

import argparse
from pathlib import Path
from typing import Any

from ulam.cli import options


def add_command(add_parser: options.AddParser) -> None:
    parser = add_parser(
        "show",
        help="print a saved result or a checkpoint",
        description="Print any result that Ulam saved, or the result so far of a checkpoint.",
        epilog="Example: ulam show result.json --report result.html",
    )
    parser.add_argument("file", metavar="FILE", help="from --save, --checkpoint or Python's save")
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.add_argument("--report", metavar="PAGE", help="write one self-contained HTML page")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from ulam._util import files
    from ulam._util.errors import UlamValueError
    from ulam.cli.outputs import print_method

    path = args.file.strip()
    found = _read(path)
    if args.report is not None:
        page = files.as_path(args.report)
        if page.exists() and page.samefile(files.as_path(path)):
            raise UlamValueError(f"the report would replace {path}; give --report another name")
        files.check_writable(page)
    results = found if isinstance(found, list) else [found]
    # Fields that loading does not look into are first used here.
    with files.expecting_damage(path):
        if args.json:
            fields = [each.to_dict() for each in results]
            options.print_json(fields if isinstance(found, list) else fields[0])
        else:
            print(*map(_text, results), sep="\n\n")
            print_method(found)
        if args.report is not None:
            from ulam.report.generators import audit_report
            from ulam.report.pages import report

            write: Any = audit_report if isinstance(found, list) else report
            write(found, args.report, Path(path).name)
    return 0


def _read(path: str) -> Any:
    """The result in the file, or the list that `ulam audit --json` prints."""
    from ulam._util import files
    from ulam.loading.load import result_in

    data = files.read_json(path)
    items = data if isinstance(data, list) else []
    if items and all(
        isinstance(each, dict) and each.get("format") == "ulam.audit" for each in items
    ):
        return [result_in(path, files.checked(path, each)) for each in items]
    return result_in(path, files.checked(path, data))


def _text(result: Any) -> str:
    from ulam._util.tables import show
    from ulam.results.draws import Draws

    lacks_summary = isinstance(result, Draws) and result.best is None
    text = f"{result}\n{result.summary()}" if lacks_summary else str(result)
    return show(text)  # A file's text must not steer the terminal.
