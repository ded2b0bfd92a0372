"""The entry point of `ulam` and `python -m ulam`."""

import sys
from collections.abc import Sequence

from ulam.cli import main as cli

# The kit builds on the command line's parts, so its command is joined here.
COMMANDS = cli.COMMANDS | {"check": "ulam.testing.command"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    return cli.run(sys.argv[1:] if argv is None else argv, COMMANDS)


if __name__ == "__main__":
    sys.exit(main())
