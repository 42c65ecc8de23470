"""The command line's grammar."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from typing import Any

import symdss

_PROBLEM = "an SDPA, SeDuMi or CBF file, which may be compressed"
_CONES = (
    "diagonal, dd, sdd, fwK (factor width K), bK (blocks of about K), "
    "cK (the same, chosen by the data) or psd"
)


def _natural(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not value > 0:
        raise ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="symdss",
        description=symdss.__doc__,
        epilog="Exit code: 0 for an answer, 1 for inaccurate, failed or unproved, 2 for bad input.",
    )
    root.add_argument("--version", action="version", version=f"symdss {symdss.__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _solve(_command(commands, "solve", "reduce a problem, solve it and check the answer"))
    _analyze(_command(commands, "analyze", "show a problem's structure, without solving"))
    _reduce(_command(commands, "reduce", "write the small problem for an outside solver"))
    _lift(_command(commands, "lift", "take an outside solver's solution back, and check it"))
    _verify(_command(commands, "verify", "check the proof in a saved result, with no solver"))
    _command(commands, "solvers", "list the solvers found, and how to get the others")
    return root


def _command(commands: Any, name: str, summary: str) -> ArgumentParser:
    command: ArgumentParser = commands.add_parser(
        name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")
    noise = command.add_mutually_exclusive_group()
    noise.add_argument("-v", "--verbose", action="store_true", help="always show progress")
    noise.add_argument("-q", "--quiet", action="store_true", help="never show progress")
    return command


def _reductions(command: ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help=_PROBLEM)
    add = command.add_argument_group("exact reductions").add_argument
    for name, what in (("symmetry", "symmetry reduction"), ("sparsity", "chordal decomposition")):
        add(f"--{name}", action=BooleanOptionalAction, help=f"force or skip {what}")
    add("--seed", type=_natural, default=0, metavar="N", help="of the randomized steps (default 0)")
    add("--solver", type=str.lower, metavar="NAME", help="one of `symdss solvers`")


def _bounds(command: ArgumentParser, sides: list[str], cones: str) -> Any:
    add = command.add_argument_group("bounds").add_argument
    add("--cone", type=str.lower, help=f"approximate the blocks by {cones}")
    add("--psd-up-to", type=_natural, default=0, metavar="N", help="keep blocks up to order N PSD")
    add("--bound", choices=sides, help="the side to bound" + " (default both)" * ("both" in sides))
    return add


def _answer(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--tolerance", type=_positive, metavar="T", help="of the check (default 1e-6)")
    add("-o", "--output", metavar="FILE", help="save the result, for symdss.load_result")


def _solve(command: ArgumentParser) -> None:
    _reductions(command)
    add = _bounds(command, ["upper", "lower", "both"], f"{_CONES}; auto picks one")
    add("--refine", type=_natural, default=0, metavar="N", help="rounds that tighten the bounds")
    add("--gap", type=_positive, metavar="G", help="refine until the relative gap is at most G")
    command.add_argument("--time-limit", type=_positive, metavar="S", help="in seconds")
    command.add_argument(
        "--proof", action="store_true", help="prove the bounds in exact arithmetic"
    )
    _answer(command)


def _analyze(command: ArgumentParser) -> None:
    _reductions(command)
    command.add_argument("--plot", metavar="FILE", help="draw the structure: .png, .svg or .pdf")


def _reduce(command: ArgumentParser) -> None:
    _reductions(command)
    _bounds(command, ["upper", "lower"], _CONES)
    add = command.add_argument
    add("-o", "--output", required=True, metavar="SMALL", help="the small problem: .dat-s, ...")
    add("--map", metavar="FILE", help="where to save the map (default SMALL.map)")


def _verify(command: ArgumentParser) -> None:
    add = command.add_argument
    add("result", metavar="RESULT", help="the file that `symdss solve --proof -o` wrote")
    add("--problem", metavar="FILE", help="require that the result is about this file's problem")


def _lift(command: ArgumentParser) -> None:
    add = command.add_argument
    add("small", metavar="SMALL", help="the file that `symdss reduce` wrote")
    add("solution", metavar="SOLUTION", help="from CSDP, SDPA, DSDP, SeDuMi or `symdss solve -o`")
    add("--map", metavar="FILE", help="the map that goes with SMALL (default SMALL.map)")
    _answer(command)
