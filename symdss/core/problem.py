"""The one problem type."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import arrays
from symdss.core.cones import Cones
from symdss.core.units import Units, fit_units
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, frozen


class Support(NamedTuple):
    """The data on the coordinates where c or some row of A is nonzero."""

    positions: Array
    c: Array
    A: Sparse


class Problem:
    """A semidefinite program together with its dual. It never changes.

    It minimises ``<C, X>`` subject to ``<A[i], X> = b[i]`` and X in a cone K. Its dual maximises
    ``b'y`` subject to ``Z = C - sum y[i] A[i]`` in the dual cone of K.

    Parameters
    ----------
    C : matrix or list of matrices
        The cost: one matrix (dense or `scipy.sparse`, symmetric or Hermitian), or a list with one
        entry a block, where a 1-D array is a nonnegative block and None is zero.
    A : sequence
        One constraint each, given as `C` is.
    b : array_like
        The right-hand sides.
    sense : {"min", "max"}
        With "max" the dual minimises ``b'y`` over ``Z = sum y[i] A[i] - C``.
    nonnegative : bool or sequence of bool
        Adds X >= 0 entrywise, to every real PSD block or to those flagged.
    kinds : sequence of str, optional
        Each block's kind: "psd", "nonnegative", "soc" or "free". Only the last two need it.
    offset : float
        A constant that is added to the objective.

    Notes
    -----
    The attributes always hold the pair min ``c'x + offset``, ``Ax = b``, x in `cones` and max
    ``b'y + offset``, ``c - A'y`` in the dual cone. `form` says which of the two the user stated,
    "primal" or "dual", and the user's objective is `sign` times the pair's.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> sd.Problem([[2, 1], [1, 2]], [np.eye(2)], [1])
    <Problem: min; 1 constraints; psd 2>
    """

    cones: Cones
    c_sparse: Sparse  # one CSR row
    A: Sparse  # CSR. It may have 10**10 columns: transpose or multiply `support.A`, not this.
    b: Array
    offset: float
    sense: str
    form: str
    entries: Array | None  # `A.data` before it was multiplied by sqrt(2) and rounded, if known.

    def __init__(
        self,
        C: Any,
        A: Any,
        b: Any,
        sense: str = "min",
        nonnegative: bool | Sequence[bool] = False,
        *,
        kinds: Sequence[str] | None = None,
        offset: float = 0.0,
    ) -> None:
        cones, data, b = arrays.assemble_entries(C, A, b, ("C", "A", "b"), kinds, nonnegative)
        sign = _direction(sense)
        offset = sign * arrays.scalar(offset, "offset")
        rows = sp.vstack([sign * data[:1], data[1:]], format="csr") if sign < 0 else data
        vars(self).update(vars(from_entries(rows, b, cones, offset=offset, sense=sense)))

    @classmethod
    def from_lmi(
        cls,
        c: Any,
        F0: Any,
        F: Any,
        sense: str = "min",
        *,
        kinds: Sequence[str] | None = None,
        offset: float = 0.0,
    ) -> Problem:
        """Minimise ``c'y`` subject to ``sum y[i] F[i] - F0`` PSD.

        Parameters
        ----------
        c : array_like
            The cost of each variable.
        F0 : matrix or list of matrices
            The constant term, by blocks as in `Problem`.
        F : sequence
            Each variable's coefficient, given as `F0` is.
        sense : {"min", "max"}
            Whether to minimise or to maximise.
        kinds : sequence of str, optional
            Each block's kind, as in `Problem`. A "free" block is a set of equations.
        offset : float
            A constant that is added to the objective.

        Returns
        -------
        Problem
            In its result `y` holds the variables, `Z` the matrix of the inequality, and `X` its
            multiplier.

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> largest_eigenvalue = sd.Problem.from_lmi([1], [[2, 1], [1, 2]], [np.eye(2)])
        >>> sd.solve(largest_eigenvalue).y.round(4)
        array([3.])
        """
        cones, data, c = arrays.assemble_entries(F0, F, c, ("F0", "F", "c"), kinds, False)
        sign = -_direction(sense)
        offset = sign * arrays.scalar(offset, "offset")
        return from_entries(-data, sign * c, cones, offset=offset, sense=sense, form="dual")

    @classmethod
    def _conic(cls, *fields: Any) -> Problem:
        problem = cls.__new__(cls)
        problem._store(*fields)
        return problem

    def _store(
        self,
        c: Any,
        A: Any,
        b: Any,
        cones: Cones,
        offset: float,
        sense: str,
        form: str,
        entries: Array | None = None,
    ) -> None:
        _direction(sense)
        c = _canonical(c if sp.issparse(c) else np.reshape(c, (1, -1)))
        A, b = _canonical(A), frozen(np.array(b, dtype=float).ravel())
        if c.shape != (1, cones.dim) or A.shape != (len(b), cones.dim):
            raise InputError(
                f"c is {c.shape}, A is {A.shape} and b is {b.shape}, "
                f"but the cone has {cones.dim} coordinates"
            )
        for name, values in (("c", c.data), ("A", A.data), ("b", b), ("the offset", offset)):
            if not np.all(np.isfinite(values)):
                raise InputError(f"{name} holds NaN or infinity")
        vars(self).update(
            c_sparse=c, A=A, b=b, cones=cones, offset=float(offset), sense=sense, form=form
        )
        vars(self)["entries"] = entries if entries is None else frozen(entries)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Problem cannot be changed; build a new one")

    @property
    def constraints(self) -> int:
        """The number of rows of A."""
        return len(self.b)

    @property
    def sign(self) -> float:
        """What the pair's value is multiplied by to give the user's."""
        return 1.0 if (self.form == "primal") == (self.sense == "min") else -1.0

    @cached_property
    def c(self) -> Array:
        """The cost as a dense vector. Where blocks may be huge, read `support`."""
        return frozen(self.c_sparse.toarray().ravel())

    @cached_property
    def support(self) -> Support:
        """The data on the coordinates that it uses.

        :meta private:
        """
        A, cost = self.A, self.c_sparse
        used = np.concatenate([A.indices, cost.indices]).astype(np.int64)
        if self.cones.dim <= 8 * len(used):  # a table is then cheaper than a sort
            present = np.zeros(self.cones.dim, dtype=bool)
            present[used] = True
            positions, columns = np.flatnonzero(present), (np.cumsum(present) - 1)[used]
        else:
            positions, columns = np.unique(used, return_inverse=True)
        c = np.zeros(len(positions))
        c[columns[A.nnz :]] = cost.data
        packed = sp.csr_array((A.data, columns[: A.nnz], A.indptr), (len(self.b), len(c)))
        return Support(frozen(positions), frozen(c), packed)

    @cached_property
    def ends(self) -> Array:
        """`cones.ends` of the support's positions.

        :meta private:
        """
        return frozen(self.cones.ends(self.support.positions))

    @cached_property
    def units(self) -> Units:
        """The natural units of the data.

        :meta private:
        """
        return fit_units(self.cones, self.support, self.ends, self.b)

    @cached_property
    def _diagonal_places(self) -> tuple[Array, Array]:
        """Which diagonal entries lie in the support, and where in it."""
        positions, diagonal = self.support.positions, self.cones.diagonal
        places = np.searchsorted(positions, diagonal)
        present = np.searchsorted(positions, diagonal, "right") > places
        return present, places[present]

    def diagonal_of(self, v: Array) -> Array:
        """The diagonal entries of a vector that is given on the support and is zero elsewhere.

        :meta private:
        """
        present, places = self._diagonal_places
        diagonal = np.zeros(len(present))
        diagonal[present] = v[places]
        return diagonal

    def on_support(self, diagonal: Array) -> Array:
        """The vector with this diagonal and zeros off it, on the support.

        :meta private:
        """
        present, places = self._diagonal_places
        v = np.zeros(len(self.support.positions))
        v[places] = diagonal[present]
        return v

    def __repr__(self) -> str:
        kind = "LMI variables" if self.form == "dual" else "constraints"
        return f"<Problem: {self.sense}; {self.constraints} {kind}; {self.cones}>"


def conic(
    c: Any,
    A: Any,
    b: Any,
    cones: Cones,
    *,
    offset: float = 0.0,
    sense: str = "min",
    form: str = "primal",
) -> Problem:
    """The pair min <c, x> + offset, Ax = b, x in `cones`, from vectorised data.

    `c` is dense or one sparse row. `sense` and `form` only record how the user reads the pair:
    nothing is negated. The problem takes over the arrays of `A`.
    """
    return Problem._conic(c, A, b, cones, offset, sense, form)


def from_entries(
    rows: Sparse,
    b: Any,
    cones: Cones,
    *,
    offset: float = 0.0,
    sense: str = "min",
    form: str = "primal",
) -> Problem:
    """The same as `conic`, from the unrounded entries of c and of the rows of A, in that order.

    The problem keeps those of A, since a proof must know whether rows are exactly dependent.
    """
    rows = _canonical(rows)
    data, entries = arrays.vectorised(cones, rows), rows.data[rows.indptr[1] :]
    return Problem._conic(data[:1], data[1:], b, cones, offset, sense, form, entries)


def derived(
    source: Problem, *, flipped: bool = False, units: Units | None = None, **changes: Any
) -> Problem:
    """`source` with some of c, A, b, cones and offset replaced.

    `flipped` says that the new pair's primal is the old pair's dual, negated; the offset then
    changes sign unless it is given. Natural `units` that are known need not be fitted again.
    """
    other = "dual" if source.form == "primal" else "primal"
    fields = {
        "c": source.c_sparse,
        "A": source.A,
        "b": source.b,
        "cones": source.cones,
        "offset": -source.offset if flipped else source.offset,
    }
    made = conic(**(fields | changes), sense=source.sense, form=other if flipped else source.form)
    if units is not None:
        vars(made)["units"] = units
    return made


def spread(packed: Sparse, positions: Array, dim: int) -> Sparse:
    """Move column k of a matrix to column `positions[k]` of one that is `dim` wide."""
    packed = sp.csr_array(packed)
    return sp.csr_array(
        (packed.data.copy(), positions[packed.indices], packed.indptr.copy()),
        (packed.shape[0], dim),
    )


def _direction(sense: str) -> float:
    if sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    return 1.0 if sense == "min" else -1.0


def _canonical(matrix: Any) -> Sparse:
    matrix = sp.csr_array(matrix, dtype=float)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    matrix.indices = matrix.indices.astype(np.int64, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int64, copy=False)
    return matrix
