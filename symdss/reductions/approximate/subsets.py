"""Structured subsets of the PSD cone: their names, and which block gets which."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from symdss.core.cones import Block, Cones
from symdss.errors import InputError
from symdss.linalg.types import Array

_NAMES = "'psd', 'diagonal', 'dd', 'sdd', 'fwK', 'bK' or 'cK' with K >= 1, as in 'fw3' and 'b10'"


@dataclass(frozen=True)
class Subset:
    """A family of cones, one for each order.

    `kind` is "psd", "diagonal", "dd", "sdd" or "fw" (factor width `width`), or else block factor
    width two: "b" has consecutive parts of about `width` rows, "c" has parts of those sizes
    that the data chooses, "parts" has `width` parts, and "partition" puts row i in part
    `labels[i]`. `outer` stands for the dual cone, which contains the PSD cone.
    """

    kind: str
    width: int = 1
    labels: tuple[int, ...] = ()
    outer: bool = False

    @property
    def name(self) -> str:
        names = {
            "fw": "fw{}",
            "b": "b{}",
            "c": "c{}",
            "parts": "{} parts",
            "partition": "{} given parts",
        }
        return names.get(self.kind, self.kind).format(self.width) + "*" * self.outer

    def partition(self, n: int) -> Array:
        """The part of each row of a block of order n. Even parts come larger ones first."""
        if self.kind == "partition":
            if len(self.labels) != n:
                raise InputError(
                    f"the partition has {len(self.labels)} rows, but the block has order {n}"
                )
            return np.array(self.labels)
        by_size = max(1, n // self.width)
        count = {"b": by_size, "c": by_size, "parts": min(n, self.width)}.get(self.kind, n)
        return np.repeat(np.arange(count), n // count + (np.arange(count) < n % count))

    def exact(self, n: int) -> bool:
        """Whether the cone of order n is the whole PSD cone."""
        if self.kind in ("diagonal", "dd", "fw"):
            return n <= self.width
        return self.kind == "psd" or self.partition(n).max() < 2


def subset(cone: Any, place: str = "cone") -> Subset:
    """The subset that a name or an object stands for."""
    if isinstance(cone, Subset):
        return Subset(cone.kind, cone.width, cone.labels, cone.outer)
    name = cone.strip().lower() if isinstance(cone, str) else ""
    name = {"fw1": "diagonal", "fw2": "sdd", "b1": "sdd", "c1": "sdd"}.get(name, name)
    if name in ("psd", "diagonal", "dd", "sdd"):
        return Subset(name)
    if match := re.fullmatch(r"(fw|b|c)([1-9][0-9]{0,17})", name):
        return Subset(match[1], int(match[2]))
    raise InputError(f"{place} is {cone!r}; choose from {_NAMES}")


class BlockOrder(int):
    """What a function that picks cones is given: a block's order, with the block's attributes."""

    block: Block

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "block"), name)


@dataclass(frozen=True, eq=False)
class Assignment:
    """The k-th PSD block of a problem gets `subsets[index[k]]`."""

    subsets: tuple[Subset, ...]
    index: Array

    @classmethod
    def of(cls, subsets: Sequence[Subset]) -> Assignment:
        numbers: dict[Subset, int] = {}
        index = [numbers.setdefault(one, len(numbers)) for one in subsets]
        return cls(tuple(numbers), np.array(index, dtype=np.int64))

    def groups(self, cones: Cones) -> Iterator[tuple[Subset, Array]]:
        """Each subset short of the PSD cone with its blocks, which are of one order and field."""
        for block, members in cones.select(cones.psd).batches():
            for number in np.unique(self.index[members]):
                if not self.subsets[number].exact(block.size):
                    yield self.subsets[number], cones.psd[members[self.index[members] == number]]

    def approximated(self, cones: Cones) -> Array:
        """Which of the blocks of `cones` get less than their whole cone."""
        mask = np.zeros(len(cones), dtype=bool)
        for _, members in self.groups(cones):
            mask[members] = True
        return mask

    def summary(self, cones: Cones) -> str:
        counts: Counter[str] = Counter()
        for one, members in self.groups(cones):
            counts[one.name] += len(members)
        words = [f"{name} on {n} block{'s' * (n > 1)}" for name, n in counts.items()]
        return ", ".join(words) or "every block keeps its whole cone"


def assign(cones: Cones, cone: Any, psd_up_to: int = 0) -> Assignment:
    """The subset of each PSD block, from one cone, a list of them or a function of the block."""
    if isinstance(psd_up_to, bool) or not isinstance(psd_up_to, Integral) or psd_up_to < 0:
        raise InputError(f"psd_up_to must be a nonnegative integer, not {psd_up_to!r}")
    blocks = cones.psd
    if isinstance(cone, Assignment):
        chosen = cone
    elif callable(cone):
        chosen = Assignment.of([_called(cone, cones[k], n) for n, k in enumerate(blocks)])
    elif isinstance(cone, list | tuple | np.ndarray):
        if len(cone) != len(blocks):
            raise InputError(f"cone lists {len(cone)} cones for {len(blocks)} PSD blocks")
        chosen = Assignment.of([subset(one, f"cone[{k}]") for k, one in enumerate(cone)])
    else:
        chosen = Assignment((subset(cone),), np.zeros(len(blocks), dtype=np.int64))
    for one in chosen.subsets:
        if one.outer:
            raise InputError(
                f"{one.name} is a dual cone; give the cone itself: restricting one side of the "
                "problem to it relaxes the other to its dual, and `bound` picks the side"
            )
    index = np.where(cones.size[blocks] <= psd_up_to, len(chosen.subsets), chosen.index)
    return Assignment((*chosen.subsets, Subset("psd")), index)


def _called(function: Any, block: Block, number: int) -> Subset:
    order = BlockOrder(block.size)
    order.block = block
    return subset(function(order), f"the cone that the function gives for block {number}")
