"""The command line."""

import argparse
import sys

from . import __version__
from .hubbard._runs.commands import USER_ERRORS, add_commands
from .hubbard._runs.demonstration import demonstrate


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m fastudt",
        description="Without a subcommand: stable and naive results for perylene at beta = 90.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastudt {__version__}")
    add_commands(parser)
    arguments = parser.parse_args()
    try:
        if "command" not in arguments:
            return 0 if demonstrate() else 1
        arguments.command(arguments)
    except USER_ERRORS as error:
        print(f"fastudt: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fastudt: interrupted; --resume continues a run", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
