"""The interior-point method of symdss, on NumPy and SciPy. docs/builtin.md describes it."""

from functools import partial

from symdss.backends.builtin.loop import solve
from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.interface import ALL_KINDS, Backend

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
    accuracy=1e-2,
    cost=CostModel(
        partial(schur_work, sparse=True, low_rank=True, hermitian=True),
        seconds=Work(0.03, 1.1e-4, 5.8e-7, 5e-6, 3e-9, 5.4e-8, 3.5e-7, 5e-11),
    ),
)
