"""The entry point of `ulam` and `python -m ulam`."""

import sys
from collections.abc import Sequence

from ulam.cli.main import COMMANDS, run


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    return run(sys.argv[1:] if argv is None else argv, COMMANDS | {"check": "ulam.testing.command"})


if __name__ == "__main__":
    sys.exit(main())
