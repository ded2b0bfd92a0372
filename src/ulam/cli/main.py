"""Finding the subcommand, and turning whatever it raises into a message and an exit status."""

import argparse
import io
import os
import re
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module

from ulam._util.caller import Command, worded_for
from ulam._util.errors import UlamError
from ulam._util.version import __version__

COMMANDS = {
    name: f"ulam.cli.{name}"
    for name in ("integrate", "compare", "show", "audit", "stream", "plugins")
}
FAILED, INTERRUPTED, PIPE_CLOSED = 2, 130, 141
_LIBRARY_FOLDERS = (
    os.path.dirname(os.path.dirname(__file__)),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<frozen",
    "<string",
)
# The only flags with one dash are -h and -n, as in -n, -n=100 or -n100.
_SHORT_FLAG = re.compile(r"-[hn](=.*|\d.*)?")
_FRAME = re.compile(r'File "(.+)"(, line \d+.*(?:\n    .*)?)')


def run(argv: Sequence[str], modules: Mapping[str, str]) -> int:
    """Run one command line. `modules` gives the module of each subcommand."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in (
        "strict",
        "surrogateescape",
    ):
        # A terminal that cannot show ± must not cost the user a finished result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = parse(argv, modules)
            with worded_for(Command(args.flags)):
                status: int = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        print(*filter(None, ["ulam: interrupted", *_lines(interrupt)]), sep="\n", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, which would fail again and say so.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        print(f"ulam: error: {_explain(error)}", file=sys.stderr)
        return FAILED
    return status


def parse(argv: Sequence[str], modules: Mapping[str, str]) -> argparse.Namespace:
    """The arguments. Only the chosen subcommand's module is imported."""
    parser = argparse.ArgumentParser(
        prog="ulam",
        description="Monte Carlo integrals with honest error bars.",
        epilog='Try: ulam integrate "4*sqrt(1-x^2)" x=0:1',
    )
    from ulam._kernels import kernels  # Here, a wrong ULAM_KERNELS gets a plain message.

    in_use = ", ".join(dict.fromkeys([kernels.family, kernels.name]))
    version = f"ulam {__version__} (kernels: {in_use})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    if not argv or argv[0] not in modules:
        for module in modules.values():
            import_module(module).add_command(commands.add_parser)
        return parser.parse_args(argv or ["--help"])
    import_module(modules[argv[0]]).add_command(commands.add_parser)
    command = commands.choices[argv[0]]
    command.set_defaults(flags=_flags(command))
    return command.parse_intermixed_args(list(map(_escaped, argv[1:])))


def _flags(command: argparse.ArgumentParser) -> dict[str, str]:
    """The flag for each keyword: `--n-jobs` for `n_jobs`, and `-n` for `n`."""
    flags: dict[str, str] = {}
    for action in command._actions:
        for flag in action.option_strings:
            flags.setdefault(flag.lstrip("-").replace("-", "_"), flag)
            flags.setdefault(action.dest, flag)
    return flags


def _escaped(word: str) -> str:
    """Put a space before a word such as `-x^2`, which argparse would take for a flag."""
    is_flag = _SHORT_FLAG.fullmatch(word)
    return f" {word}" if re.match(r"-[^-]", word) and not is_flag else word


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"ulam: warning: {message}", file=sys.stderr)


def _lines(error: BaseException) -> list[str]:
    return [str(error), *getattr(error, "__notes__", ())]


def _explain(error: Exception) -> str:
    text = "\n".join(_lines(error))
    if isinstance(error, UlamError):
        return text
    # With no traceback, the type and the user's own line are what leads to the fault.
    # They are read from text, which is all that is left of the frames in a worker.
    frames = _FRAME.findall("".join(traceback.format_exception(error)))
    own = [file + rest for file, rest in frames if not file.startswith(_LIBRARY_FOLDERS)]
    return "\n  ".join([f"{type(error).__name__}: {text}", *own[-1:]])
