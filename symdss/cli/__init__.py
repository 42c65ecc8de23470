"""The `symdss` command. Nothing heavy is imported until the arguments are parsed."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Sequence

from symdss.cli.arguments import parser
from symdss.errors import SymdssError

_NO_ANSWER, _BAD_INPUT = 1, 2
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or on those of the process, and return its exit code."""
    args = parser().parse_args(argv)
    try:
        from symdss.cli import commands, progress

        with progress.shown(args.verbose or (not args.quiet and progress.on_terminal())):
            return int(getattr(commands, args.command)(args))
    except SymdssError as error:
        return _stop(f"error: {error}", _BAD_INPUT)
    except MemoryError:
        return _stop("error: out of memory", _NO_ANSWER)
    except KeyboardInterrupt:
        return _stop("interrupted", _INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except OSError as error:
        _discard_output()
        return _stop(f"error: {error}", _BAD_INPUT)
    except Exception as error:
        if args.verbose:
            raise
        return _stop(f"internal error: {error!r}; --verbose shows where", _NO_ANSWER)


def _stop(message: str, code: int) -> int:
    with contextlib.suppress(OSError):
        print(f"symdss: {message}", file=sys.stderr)
    return code


def _discard_output() -> None:
    """Keep the interpreter from trying again at exit what could not be written."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
