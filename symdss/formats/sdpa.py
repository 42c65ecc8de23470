"""SDPA files: minimise c'x subject to sum x[i] F[i] - F0 PSD."""

from __future__ import annotations

import numpy as np

from symdss.core.arrays import pack
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.problem import Problem, conic


def parse(text: str) -> Problem:
    text = text.translate(str.maketrans("{}(),", "     "))
    lines = [line for line in text.splitlines() if line.strip()[:1] not in '"*']
    m, count = int(lines[0].split()[0]), int(lines[1].split()[0])
    sizes = np.array(lines[2].split()[:count], dtype=np.int64)
    cones = Cones(np.where(sizes < 0, NONNEGATIVE, PSD), np.abs(sizes))
    c = np.array(lines[3].split(), dtype=float)
    table = np.loadtxt(lines[4:], ndmin=2)
    row, block, i, j = table[:, :4].astype(np.int64).T
    i, j = np.minimum(i, j) - 1, np.maximum(i, j) - 1
    data = pack(cones, m + 1, row, block - 1, i, j, -table[:, 4])
    return conic(data[:1], data[1:], -c, cones, form="dual")
