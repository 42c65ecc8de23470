"""From the arguments of `InvariantProblem` to a `Program`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.algebra.groups import Group
from symdss.core.arrays import real
from symdss.errors import InputError
from symdss.modeling.invariant.affine import matrix_coefficients, vector_coefficients
from symdss.modeling.invariant.blocks import indicator_rows
from symdss.modeling.invariant.entrywise import Entrywise
from symdss.modeling.invariant.orbitals import Orbitals
from symdss.modeling.invariant.program import Program

_SCOPE = (
    "The theorem is about the symmetric invariant matrices that were read from the first pair of "
    "each orbital."
)


def primal_program(
    group: Any,
    C: Any,
    A: Any,
    b: Any,
    sense: str,
    nonnegative: bool,
    fixed: Any,
    samples: int | None,
    rng: np.random.Generator,
) -> Program:
    direction, b = _direction(sense), real(b, "b")
    A = _listed(A, "A must be a list with one function for each entry of b")
    if b.size != len(A) or np.squeeze(b).ndim > 1:
        raise InputError(f"b must be {len(A)} real numbers, one for each function of A")
    orbitals = Orbitals(Group(group).permutations(), int(rng.integers(2**32)))
    matrices = [
        Entrywise(C, "C", orbitals),
        *(Entrywise(a, f"A[{k}]", orbitals) for k, a in enumerate(A)),
        Entrywise(np.nan if fixed is None else fixed, "fixed", orbitals, gaps=True),
    ]
    values = np.array([matrix.on_orbitals(rng, samples) for matrix in matrices])
    pins = indicator_rows(orbitals.transpose, ~np.isnan(values[-1]))
    remarks = []
    if names := [matrix.name for matrix in matrices if matrix.sampled]:
        remarks.append(f"The invariance of {_some(names)} was only sampled, not proved.")
    if names := [matrix.name for matrix in matrices if matrix.rounded]:
        remarks.append(f"The invariance or symmetry of {_some(names)} holds only up to rounding.")
    return Program(
        matrices=(orbitals,),
        inequalities=0,
        equalities=0,
        nonnegative=nonnegative,
        c=direction * values[0],
        A=sp.vstack([sp.csr_array(values[1:-1]), pins], format="csr"),
        b=np.append(b, values[-1][pins.indices[pins.indptr[:-1]]]),
        counts=np.append(np.ones(len(A), dtype=np.int64), pins.astype(np.int64) @ orbitals.sizes),
        offset=0.0,
        sense=sense,
        form="primal",
        remarks=(*remarks, _SCOPE) if remarks else (),
    )


def lmi_program(
    c: Any,
    lmis: Any,
    sense: str,
    inequalities: Any,
    equalities: Any,
    offset: float,
    samples: int | None,
    rng: np.random.Generator,
) -> Program:
    sign, c = -_direction(sense), real(c, "c")
    if not c.size or np.squeeze(c).ndim > 1:
        raise InputError("c must be a real vector, with one entry for each variable")
    expected = "lmis must be a list of pairs (group, function)"
    lmis = _listed(lmis, expected)
    if not lmis or not all(isinstance(lmi, tuple | list) and len(lmi) == 2 for lmi in lmis):
        raise InputError(expected)
    linear = vector_coefficients(inequalities, "inequalities", c.size, rng)
    free = vector_coefficients(equalities, "equalities", c.size, rng)
    matrices: list[Orbitals] = []
    tables = []
    for k, (group, function) in enumerate(lmis):
        generators = Group(group).permutations()
        known = (other for other in matrices if np.array_equal(other.generators, generators))
        matrices.append(next(known, None) or Orbitals(generators, int(rng.integers(2**32))))
        name = f"lmis[{k}]"
        tables.append(matrix_coefficients(function, name, c.size, matrices[k], rng, samples))
    table = sp.hstack([*tables, linear, free], format="csr")
    remark = "That the given functions are affine and invariant was only sampled, not proved."
    return Program(
        matrices=tuple(matrices),
        inequalities=linear.shape[1],
        equalities=free.shape[1],
        nonnegative=False,
        c=table[:1].toarray().ravel(),
        A=-table[1:],
        b=sign * c.ravel(),
        counts=np.ones(c.size, dtype=np.int64),
        offset=sign * offset,
        sense=sense,
        form="dual",
        remarks=(remark, _SCOPE),
    )


def _direction(sense: str) -> float:
    if sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    return 1.0 if sense == "min" else -1.0


def _listed(items: Any, complaint: str) -> list[Any]:
    if sp.issparse(items) or isinstance(items, str | dict) or not np.iterable(items):
        raise InputError(complaint)
    return list(items)


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
