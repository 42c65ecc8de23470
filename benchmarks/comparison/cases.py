"""The problems and the solvers that are compared."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

OURS = ("symdss", "symdss-pip")
PEERS = ("csdp", "dsdp", "sdpa", "clarabel", "scs", "picos")

_SYMMETRIC = ("hamming_", "copo68", "thetaG11", "copos_4", "neu1g", "neu3")


class Case(NamedTuple):
    """A problem, the set whose target it falls under, and what is known of its answer.

    `source` is a path, or the name of a generator and its first argument.
    """

    name: str
    family: str
    source: tuple
    statuses: tuple[str, ...] = ("optimal",)
    value: float | None = None
    tolerance: float = 0.0

    def accepts(self, status: str, value: float) -> bool:
        """Whether an answer is the listed one."""
        if status not in self.statuses or self.value is None:
            return status in self.statuses
        return bool(abs(value - self.value) <= self.tolerance * (1 + abs(self.value)))


def watch_solvers() -> list[str]:
    """A list that gains the solver's name at every run from now on, auxiliary ones included."""
    from symdss import backends

    names, run = [], backends.run
    backends.run = lambda name, *arguments: names.append(name) or run(name, *arguments)
    return names


def cases() -> list[Case]:
    """The corpus in SYMDSS_CORPUS, if that is set, and two families at doubling sizes."""
    arrows = [
        Case(f"arrow-{10 * copies + 50}", "arrow", ("invariant_block_arrow", copies))
        for copies in (100, 200, 400)
    ]
    bands = [Case(f"banded-{n}", "banded", ("banded", n)) for n in (2000, 4000, 8000)]
    return corpus() + arrows + bands


def corpus() -> list[Case]:
    if not os.environ.get("SYMDSS_CORPUS"):
        return []
    folder, found = Path(os.environ["SYMDSS_CORPUS"]).resolve(), []
    with open(folder / "optima.csv", newline="") as stream:
        for row in csv.DictReader(stream):
            name = Path(row["file"]).name.split(".")[0]
            family = "symmetric" if name.startswith(_SYMMETRIC) else "other"
            answer = (float(row["value"]), float(row["tolerance"])) if row["value"] else ()
            source, statuses = (str(folder / row["file"]),), tuple(row["status"].split("|"))
            found.append(Case(name, family, source, statuses, *answer))
    return found
