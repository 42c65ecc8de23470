"""SeDuMi files: minimise Re c'x subject to Re At'x = b, x in K."""

from __future__ import annotations

import io
import math
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core.arrays import vectorised
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic, from_entries
from symdss.errors import InputError, LimitError
from symdss.formats import limits, matfile, reading, squares
from symdss.formats.rotation import unrotated
from symdss.linalg.types import Array, Sparse

_NAMES = ("A", "At", "AT", "b", "B", "c", "C", "K", "symdss")
_KINDS = {"f": FREE, "l": NONNEGATIVE, "q": SOC, "r": SOC, "s": PSD, "z": PSD}  # z: Hermitian
_OTHER_FORMATS = {"MOSEK": {"blc", "buc", "bardim", "bara", "barc"}, "SDPT3": {"blk"}}
_MAT_LENGTH = 2**31 - 1  # version 5 keeps dimensions in 32 bits
# MATLAB stores a pointer for each column of A, so beyond this many, At is written instead.
_MOST_COLUMNS = 10**7


class _Entries(NamedTuple):
    """The nonzeros of [c, At]: `row` is 0 for c and counts constraints from 1."""

    row: Array
    position: Array
    value: Array


def parse(data: bytes) -> Problem:
    found = matfile.variables(data, _NAMES)
    if "K" not in found:
        _refuse_other_formats(matfile.variables(data, list(found)))
    K = found[_name(found, "K")]
    if not isinstance(K, dict):
        raise InputError("K must be a structure with some of the fields f, l, q, r and s")
    cones, rotated = _cones(K)
    length = int(squares.starts(cones)[-1])
    At = _coefficients(found, length)
    m = At.shape[1]
    b = _dense(_vector(found, _name(found, "b", "B"), m, "constraints"))
    c = _vector(found, _name(found, "c", "C"), length, "variables in K")
    entries = _Entries(
        np.concatenate([np.zeros(c.nnz, dtype=np.int64), At.col + 1]),
        np.concatenate([c.row, At.row]).astype(np.int64),
        np.concatenate([c.data, At.data]),
    )
    scalars = int(cones.size[cones.kind != PSD].sum())
    xcomplex, ycomplex = _indices(K, "xcomplex", scalars), _indices(K, "ycomplex", m)
    if entries.value.imag.any() and not (len(xcomplex) or len(ycomplex) or cones.degree.max() > 1):
        raise InputError(
            "A or c is complex, but K declares nothing complex, which is ambiguous: "
            "list the Hermitian blocks in K.scomplex, or save the real parts"
        )
    entries, b = _real_equations(entries, b, ycomplex)
    entries, cones, heads = _real_variables(entries, cones, rotated, xcomplex)
    rows = squares.hermitian_part(cones, len(b) + 1, *unrotated(heads, *entries))
    note = found.get("symdss")
    options = reading.options(note if isinstance(note, str) else None, "primal")
    if not len(heads):
        return from_entries(rows, b, cones, **options)
    rows = vectorised(cones, rows)  # Turning a cone has rounded its entries.
    return conic(rows[:1], rows[1:], b, cones, **options)


def _refuse_other_formats(found: dict[str, Any]) -> None:
    """Name the solver whose problem this is, be it in a structure or in separate variables."""
    structures = {f"the structure {name!r}": v for name, v in found.items() if isinstance(v, dict)}
    for place, fields in ({"this file": found} | structures).items():
        for solver, marks in _OTHER_FORMATS.items():
            if not marks.isdisjoint(fields):
                raise InputError(
                    f"{place} holds a problem in {solver}'s format, which is not supported; "
                    "save it as CBF or SDPA, or as SeDuMi's A, b, c and K"
                )


def _name(found: dict[str, Any], *names: str) -> str:
    for name in names:
        if name in found:
            return name
    raise InputError(
        f"the variable {' or '.join(names[:2])} is missing: a SeDuMi file holds A (or At), b, c "
        f"and K, and this one holds {', '.join(map(repr, list(found)[:12])) or 'nothing'}"
    )


def _naturals(K: dict[str, Any], field: str) -> Array:
    """A field's entries; a missing field has none."""
    matrix = _matrix(K.get(field, np.empty(0)), f"K.{field}")
    limits.require(math.prod(matrix.shape), limits.LENGTH, f"the length of K.{field}")
    values = _dense(matrix.T)
    if np.any(bad := (values.real < 0) | (values != np.floor(values.real))):
        raise InputError(f"K.{field} must hold whole numbers of at least 0, not {values[bad][0]:g}")
    limits.require(values.real.max(initial=0), limits.LENGTH, f"an entry of K.{field}")
    return values.real.astype(np.int64)


def _indices(K: dict[str, Any], field: str, count: int) -> Array:
    """A field that lists numbers up to `count`, counted from zero."""
    values = np.setdiff1d(_naturals(K, field), 0)
    if values.max(initial=0) > count:
        raise InputError(f"K.{field} names number {values[-1]}, but there are only {count}")
    return values - 1


def _cones(K: dict[str, Any]) -> tuple[Cones, Array]:
    """The cone as the file lays it out, and which of its blocks are rotated."""
    sizes = {field: _naturals(K, field) for field in _KINDS}
    sizes |= {field: sizes[field].sum(keepdims=True) for field in "fl"}
    counts = [len(part) for part in sizes.values()]
    field, kind = np.repeat(list(_KINDS), counts), np.repeat(list(_KINDS.values()), counts)
    size = np.concatenate(list(sizes.values()))
    if not size.any():
        raise InputError("K has no variables: its fields f, l, q, r and s are all empty or zero")
    if np.any(sizes["r"] == 1):
        raise InputError("K.r has a rotated cone of length 1; it needs at least 2")
    limits.require(size[kind == PSD].max(initial=0), limits.ORDER, "the order of a block in K.s")
    limits.require(size.sum(), limits.LENGTH, "the sum of the sizes in K")
    hermitian, kept = field == "z", size > 0
    hermitian[np.flatnonzero(field == "s")[_indices(K, "scomplex", len(sizes["s"]))]] = True
    return Cones(kind[kept], size[kept], 1 + hermitian[kept]), field[kept] == "r"


def _matrix(value: Any, name: str) -> Sparse:
    """A variable as a finite COO array of floats or complex numbers."""
    if isinstance(value, np.ndarray):
        if value.ndim > 2:
            raise InputError(f"{name} has shape {value.shape}; it must be a matrix or a vector")
        value = np.atleast_2d(value)
        where = np.nonzero(value)
        entries = value[where].astype(complex if value.dtype.kind == "c" else float)
        value = sp.coo_array((entries, where), shape=value.shape)
    if not sp.issparse(value):
        raise InputError(f"{name} is not an array of numbers")
    for k in np.flatnonzero(~np.isfinite(value.data))[:1]:
        raise InputError(f"{name}({value.row[k] + 1}, {value.col[k] + 1}) is NaN or infinite")
    return value


def _coefficients(found: dict[str, Any], length: int) -> Sparse:
    """At, from whichever of A and At the file holds, in either orientation."""
    _name(found, "A", "At", "AT")
    candidates: list[Sparse] = []
    for name in filter(found.__contains__, ("At", "AT", "A")):
        matrix = _matrix(found[name], name)
        if matrix.shape == (0, 0):
            matrix = sp.coo_array((length, 0))
        if length not in matrix.shape:
            raise InputError(f"{name} has shape {matrix.shape}, but K has {length} variables")
        limits.require(sum(matrix.shape) - length, limits.LENGTH, "the number of constraints")
        square = name == "A" and matrix.shape[0] == matrix.shape[1]
        if square and not candidates and _differ(matrix, matrix.conj().T):
            raise InputError(
                "A is square, so its orientation is ambiguous: SeDuMi would solve A'x = b, other "
                "readers Ax = b. Save it under the name At, with one column for each constraint"
            )
        candidates.append(matrix.conj().T if square or matrix.shape[0] != length else matrix)
    if any(_differ(candidates[0], other) for other in candidates[1:]):
        raise InputError(
            "the file holds both A and At, and they differ; which is meant is ambiguous"
        )
    return candidates[0]


def _differ(left: Sparse, right: Sparse) -> bool:
    return left.shape != right.shape or (left.tocsc() != right.tocsc()).nnz > 0


def _vector(found: dict[str, Any], name: str, length: int, what: str) -> Sparse:
    """MATLAB's `value(:)`. As in SeDuMi, a lone zero stands for a zero vector."""
    value = _matrix(found[name], name)
    if math.prod(value.shape) <= 1 and not value.data.any():
        return sp.coo_array((length, 1))
    if math.prod(value.shape) != length:
        raise InputError(f"{name} has shape {value.shape}, but there are {length} {what}")
    position = value.row + value.col.astype(np.int64) * value.shape[0]
    return sp.coo_array((value.data, (position, np.zeros_like(position))), (length, 1))


def _dense(matrix: Sparse) -> Array:
    return np.asarray(matrix.toarray()).ravel()


def _real_equations(entries: _Entries, b: Array, ycomplex: Array) -> tuple[_Entries, Array]:
    """Append Im(a'x) = Im b, which is Re((ia)'x), for each complex equation."""
    for k in np.setdiff1d(np.flatnonzero(b.imag), ycomplex)[:1]:
        raise InputError(
            f"b({k + 1}) is complex, but K.ycomplex does not list {k + 1}, which is ambiguous: "
            "list it to constrain the imaginary part, or save the real part"
        )
    if len(ycomplex):
        row, position, value = (part[np.isin(entries.row, ycomplex + 1)] for part in entries)
        extra = (len(b) + 1 + np.searchsorted(ycomplex, row - 1), position, 1j * value)
        entries = _Entries(*map(np.concatenate, zip(entries, extra, strict=True)))
    return entries, np.concatenate([b.real, b.imag[ycomplex]])


def _real_variables(
    entries: _Entries, cones: Cones, rotated: Array, xcomplex: Array
) -> tuple[_Entries, Cones, Array]:
    """Give each complex scalar a variable for its imaginary part; also the rotated cones' heads.

    Under a cone's norm that variable goes to the cone's end. Any other is free, in a first block.
    """
    first = squares.starts(cones)
    if not len(xcomplex):
        return entries, cones, first[:-1][rotated]
    block, local, _ = squares.locate(cones, xcomplex)
    normed = (cones.kind[block] == SOC) & (local > rotated[block])
    before = np.where(normed, first[block + 1], 0)
    order = np.argsort(before, kind="stable")
    inserted = np.empty_like(before)
    inserted[order] = before[order] + np.arange(len(order))

    def moved(position: Array) -> Array:
        return position + np.searchsorted(before[order], position, side="right")

    row, position, value = (part[np.isin(entries.position, xcomplex)] for part in entries)
    extra = (row, inserted[np.searchsorted(xcomplex, position)], value.imag)
    entries = entries._replace(position=moved(entries.position))
    size = cones.size + np.bincount(block[normed], minlength=len(cones))
    free = [Cones(FREE, np.sum(~normed))] if not normed.all() else []
    return (
        _Entries(*map(np.concatenate, zip(entries, extra, strict=True))),
        Cones.join([*free, Cones(cones.kind, size, cones.degree)]),
        moved(first[:-1][rotated]),
    )


def parse_solution(problem: Problem, data: bytes) -> Point:
    """The x and y that SeDuMi returns for the file that `write` makes of a problem."""
    found = matfile.variables(data, ("x", "y"))
    if not {"x", "y"} <= set(found):
        raise InputError("a solution in a MAT-file needs the variables x and y")
    x = _vector(found, "x", int(squares.starts(problem.cones)[-1]), "variables")
    y = _vector(found, "y", problem.constraints, "constraints")
    packed = squares.hermitian_part(problem.cones, 1, x.col, x.row, x.data)
    return Point(_dense(vectorised(problem.cones, packed)), _dense(y).real)


def write(problem: Problem, stream: IO[bytes]) -> None:
    """The blocks must be real or complex, and stand in the order free, nonnegative, SOC, PSD."""
    from scipy.io import savemat

    cones, length = problem.cones, int(squares.starts(problem.cones)[-1])
    if length > _MAT_LENGTH:
        raise LimitError(f"a MAT-file cannot hold {length:,} variables; write SDPA or CBF")
    K = {
        "f": float(cones.size[cones.kind == FREE].sum()),
        "l": float(cones.size[cones.kind == NONNEGATIVE].sum()),
        "q": cones.size[None, cones.kind == SOC].astype(float),
        "s": cones.size[None, cones.psd].astype(float),
    }
    if cones.degree.max() > 1:
        K["scomplex"] = np.flatnonzero(cones.degree[cones.psd] > 1)[None] + 1.0
    At = squares.expand(cones, problem.A).T
    content = {"At": At} if length > _MOST_COLUMNS or length == At.shape[1] else {"A": At.conj().T}
    content |= {"b": problem.b[:, None], "c": squares.expand(cones, problem.c_sparse).T, "K": K}
    if note := reading.note(problem, "primal"):
        content["symdss"] = note
    buffer = io.BytesIO()  # savemat seeks, which a compressing stream cannot
    savemat(buffer, content, do_compression=True)
    stream.write(buffer.getbuffer())
