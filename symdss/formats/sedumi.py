"""SeDuMi files: minimise c'x subject to Ax = b, x in K."""

from __future__ import annotations

import io

import numpy as np
import scipy.sparse as sp

from symdss.core.arrays import pack
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import Problem, conic
from symdss.core.types import boundaries


def parse(data: bytes) -> Problem:
    from scipy.io import loadmat

    found = loadmat(io.BytesIO(data))
    A, b, c = (found[next(n for n in names if n in found)] for names in (("A", "At"), "b", "cC"))
    A, b, c = (sp.coo_array(v.astype(float)) for v in (A, b, c))
    K, b = found["K"], b.toarray().ravel()
    blocks = [
        (kind, int(size))
        for name, kind in zip("flqs", (FREE, NONNEGATIVE, SOC, PSD), strict=True)
        if name in K.dtype.names
        for size in K[name][0, 0].ravel()
        if size
    ]
    cones = Cones(*np.array(blocks).T)
    rows = sp.vstack([c.reshape(1, -1), A if A.shape[0] == len(b) else A.T], format="coo")
    starts = boundaries(np.where(cones.kind == PSD, cones.size**2, cones.size))
    block = np.searchsorted(starts, rows.col, side="right") - 1
    local = rows.col - starts[block]
    j, i = np.where(cones.kind[block] == PSD, np.divmod(local, cones.size[block]), local)
    value = np.where(i == j, rows.data, rows.data / 2)
    packed = pack(cones, len(b) + 1, rows.row, block, np.minimum(i, j), np.maximum(i, j), value)
    return conic(packed[:1], packed[1:], b, cones)
