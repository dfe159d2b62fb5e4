"""The command line."""

import argparse
import os
import sys

from . import __version__
from ._runs.arguments import joined_negatives
from ._runs.chains import USER_ERRORS
from ._runs.commands import add_commands
from ._runs.demonstration import demonstrate


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="fastudt",
        description="Without a subcommand: stable and naive results for perylene at beta = 90.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastudt {__version__}")
    add_commands(parser)
    arguments = parser.parse_args(joined_negatives(sys.argv[1:]))
    arguments.words = sys.argv[1:]
    try:
        failed = arguments.command(arguments) if "command" in arguments else not demonstrate()
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more
        return 0
    except USER_ERRORS as error:
        print(f"fastudt: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fastudt: interrupted; --resume continues a run", file=sys.stderr)
        return 130
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
