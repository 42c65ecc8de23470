"""The interior-point method of symdss, on NumPy and SciPy. docs/builtin.md describes it."""

from dataclasses import replace

import numpy as np

from symdss.backends.builtin.loop import solve
from symdss.backends.builtin.pieces import LARGEST_PIECE, LEAST_SAVED, LEAST_SHARE
from symdss.backends.cost import CostModel, Shape, Work, schur_work
from symdss.backends.interface import ALL_KINDS, Backend

_LINK_WORK = 100.0  # of assembly, for each link and coordinate of its piece; measured on b5


def _work(shape: Shape) -> Work:
    """The work on the Schur complement that remains once the links of pieces are eliminated.

    A small block holds first copies if it meets more short rows than it has coordinates, each with
    an entry or two. About half of those coordinates become unknowns that couple like long rows.
    """
    small = (shape.matrices | shape.lorentz) & (shape.dims <= LARGEST_PIECE)
    thin = shape.entries <= 2 * shape.rows + shape.dims * shape.long
    excess = np.maximum(shape.rows - shape.long - shape.dims, 0) * (small & thin)
    eliminating = 0.0
    if (links := float(excess.sum())) > max(LEAST_SAVED, LEAST_SHARE * shape.constraints):
        shared, rows = float(shape.dims @ (excess > 0)) / 2, shape.rows - excess
        eliminating = _LINK_WORK * float(excess @ shape.dims)
        shape = replace(
            shape,
            constraints=shape.constraints - links + shared,
            border=shape.border + shared,
            rows=rows,
            long=np.where(small, rows, shape.long),
        )
    work = schur_work(shape, sparse=True, low_rank=True, hermitian=True)
    return work._replace(assembly=work.assembly + eliminating)


BACKEND = Backend(
    "builtin",
    ALL_KINDS,
    "pip install scipy",
    "that of symdss",
    solve=solve,
    hermitian=True,
    in_process=True,
    anytime=True,
    self_dual=True,
    automatic=True,
    cost=CostModel(_work, Work(0.012, 1.5e-4, 3e-7, 5e-6, 1.5e-9, 4.5e-8, 2.5e-7, 2.5e-11)),
)
