"""The conic form of a CVXPY model that is affine as it stands, without CVXPY's compiler.

That compiler prepares for parameters and splits complex data first. On a large matrix equation it
takes several times as long as the solve, and it rounds a complex constant below 1e-5 to a real or
an imaginary one, whatever the units.
"""

from __future__ import annotations

from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, Cones
from symdss.linalg.types import Array, Sparse
from symdss.modeling.importers.conic.form import Answer, ConicForm, gather, literal
from symdss.modeling.importers.conic.rounding import Equations, inferred_noise, without_rounding
from symdss.modeling.importers.cvxpy_affine import Affine, UnknownAtom, part_of
from symdss.modeling.importers.cvxpy_form import may_embed, term_sizes
from symdss.modeling.importers.versions import internals
from symdss.pipeline.results.result import Result

with internals("cvxpy"):
    from cvxpy.constraints import Equality, Inequality

# The kind of block, and the sign with which a constraint's `expr` lies in it.
_KINDS: dict[type, tuple[int, int]] = {
    Equality: (FREE, -1),
    Inequality: (NONNEGATIVE, -1),
    cvxpy.PSD: (PSD, 1),
}


class Direct:
    """A model of equations, inequalities and LMIs, as a `ConicForm`.

    Anything else raises `UnknownAtom`. The blocks come in the order that CVXPY would give them.
    """

    def __init__(self, model: cvxpy.Problem, sense: str) -> None:
        self._model, self._affine = model, Affine(model.variables())
        self._constraints = _declarations(model.variables()) + model.constraints
        if any(type(c) not in _KINDS for c in self._constraints):
            raise UnknownAtom
        cost = self._affine(model.objective.expr).toarray().ravel().real
        cost = cost if sense == "min" else -cost
        blocks = [self._block(constraint) for constraint in self._constraints]
        self._cones = Cones.join(cone for cone, _, _ in blocks)
        rows = [part for _, parts, _ in blocks for part in parts]
        data = sp.vstack([sp.csr_array((0, len(cost))), *rows], "csr")
        G, h = data[:, :-1], data @ np.eye(1, len(cost), len(cost) - 1)[0]
        noise = max([inferred_noise(cost), *(level for _, _, level in blocks)])
        stated = literal(cost[:-1], cost[-1], G, h, self._cones, sense)
        matrices = [c for c in self._constraints if type(c) is cvxpy.PSD]
        degrees = self._cones.degree[self._cones.psd]
        embedded = [k for k, c in enumerate(matrices) if degrees[k] == 1 and may_embed(c)]
        stated = without_rounding(stated, G, self._equations(), noise)
        self.form = ConicForm(stated, noise, embedded)

    def _block(self, constraint: Any) -> tuple[Cones, list[Sparse], float]:
        """A constraint's cone, its coordinates as the rows of [G, h], and their noise level."""
        kind, sign = _KINDS[type(constraint)]
        if kind == PSD and constraint.expr.ndim != 2:
            raise UnknownAtom
        matrix = self._affine(constraint.expr)
        noise, is_complex = inferred_noise(matrix.data.real), np.iscomplexobj(matrix)
        if kind == PSD:
            cone = Cones(PSD, constraint.shape[0], 1 + is_complex)
            matrix = gather(cone, np.zeros(1, dtype=np.int64), constraint.size) @ matrix
        parts = [np.real, np.imag] if kind == FREE and is_complex else [np.real]
        rows = [part_of(matrix, part) for part in parts]
        for block in rows:
            block.data *= sign
        return cone if kind == PSD else Cones(kind, len(parts) * constraint.size), rows, noise

    def _equations(self) -> Equations:
        blocks = np.flatnonzero(self._cones.kind == FREE)
        equations = [self._constraints[k] for k in blocks]

        def terms(k: int, v: Array) -> Array:
            return term_sizes(equations[k].expr, lambda x: self._affine.values(x, v))

        return Equations.of(self._cones, [c.size for c in equations], terms)

    def answer(self, result: Result) -> Answer:
        """The answer in the model's unknowns."""
        return self.form.answer(result)

    def values(self, v: Array) -> dict[int, Array]:
        """The value of each variable, by its id."""
        return {x.id: self._affine.values(x, v) for x in self._model.variables()}

    def duals(self, z: Array) -> dict[int, Any]:
        """The dual of each constraint, by its id."""
        duals = {}
        for k, (constraint, block) in enumerate(zip(self._constraints, self._cones, strict=True)):
            dual = z[self._cones.span(k)]
            if block.kind == "psd":
                dual = vectorize.to_matrix(dual, block.size, block.degree)
            elif block.size > constraint.size:
                dual = dual[: constraint.size] + 1j * dual[constraint.size :]
            dual = dual if constraint.is_complex() else dual.real
            duals[constraint.id] = dual.reshape(constraint.shape, order="F")[()]
        return duals


def _declarations(variables: list[Any]) -> list[Any]:
    """The constraints that the variables' attributes stand for."""
    rules = {
        "PSD": cvxpy.PSD,
        "NSD": lambda x: cvxpy.PSD(-x),
        "nonneg": lambda x: x >= 0,
        "nonpos": lambda x: x <= 0,
    }
    return [rule(x) for x in variables for name, rule in rules.items() if x.attributes[name]]
