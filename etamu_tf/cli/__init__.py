"""The `etamu` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from etamu_tf import __version__
from etamu_tf.cli import _fit, _generate, _link, _paper, _plot

__all__ = ["main"]

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `etamu` command.

    Args:
        argv: The arguments, as strings. By default those of the process.

    Returns:
        The exit status: 0, or 2 after bad input, or 130 after Ctrl-C.

    Raises:
        SystemExit: After `--help` or `--version`, or if the flags cannot be parsed.

    >>> main(["link", "--eta", "0.5", "--mu", "0", "--out", "unused"])
    2
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A terminal with a legacy code page cannot show η or μ.
        sys.stdout.reconfigure(errors="replace")
    args = _parser().parse_args(argv)
    try:
        args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"etamu {args.command}: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [])
        print(f"etamu {args.command}: interrupted.", *notes, file=sys.stderr)
        return _INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="etamu", description="Simulate, analyse and fit eta-mu fading channels."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in (_link, _plot, _fit, _generate, _paper):
        command.add_parser(subparsers)
    return parser
