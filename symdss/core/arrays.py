"""From a user's matrices to vectorised sparse data, with errors that name the matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import KINDS, PSD, Cones
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, largest
from symdss.machine import require_memory
from symdss.tolerances import DATA_NOISE, ROUNDING

# Beyond this size or its reciprocal, the squares in a norm leave floating point.
_RANGE = 1e150
# A product such as Q @ A @ Q.T errs by about the order times the spacing of its type.
_PRODUCT_ROUNDINGS = 256


def noise_level(value: Any) -> float:
    """The relative error to expect of data that was computed in the type of `value`."""
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fc":
        return DATA_NOISE
    spacing = float(np.finfo(dtype).eps)
    return max(DATA_NOISE, min(_PRODUCT_ROUNDINGS * spacing, spacing**0.5))


def numeric(value: Any, name: str) -> Array:
    """`value` as a finite float or complex array, which may share the caller's memory."""
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "USMm" or value is None:
            raise TypeError
        array = array.astype(complex if array.dtype.kind in "cO" else float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers") from None
    if not np.all(np.isfinite(array)):
        place = tuple(int(k) for k in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise InputError(f"{name} holds NaN or infinity at {place}")
    return array if array.dtype.kind == "f" or array.imag.any() else array.real


def real(value: Any, name: str) -> Array:
    """`value` as a finite float array. Imaginary parts that are rounding, as in tr(AX), go."""
    array = numeric(value, name)
    if largest(array.imag) > noise_level(np.asarray(value)) * largest(array):
        raise InputError(f"{name} must be real")
    return array.real


def scalar(value: Any, name: str) -> float:
    """`value` as a finite float."""
    array = numeric(value, name)
    if array.size != 1 or abs(array.item().imag) > noise_level(value) * abs(array.item()):
        raise InputError(f"{name} must be one real number")
    return float(array.item().real)


def flags(value: Any, name: str) -> Array:
    """`value` as a boolean array. A string is refused, since "no" would count as true."""
    try:
        array = np.asarray(False if value is None else value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must be True or False, not {value!r}")
    return array.astype(bool)


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, if it is a count in range and small enough to index an array."""
    integral = isinstance(value, Integral) and not isinstance(value, bool)
    if not integral or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be an integer {limits}, not {value!r}")
    require_memory(16.0 * value, f"{name} = {value}")
    return int(value)


def pack(cones: Cones, count: int, row: Array, block: Array, i: Any, j: Any, value: Any) -> Sparse:
    """`count` vectorised matrices from their upper entries, i <= j. Repeats add up.

    Outside PSD blocks i == j is the index within the block.
    """
    return pack_entries(cones, count, row, block, i, j, value * vectorize.weight(i, j))


def pack_entries(
    cones: Cones, count: int, row: Array, block: Array, i: Any, j: Any, value: Any
) -> Sparse:
    """The same as `pack`, but without the factor sqrt(2), so that no entry is rounded."""
    column = cones.position(block, i, j)
    if np.iscomplexobj(value):
        k = (value.imag != 0) & (i != j)
        row = np.concatenate([row, row[k]])
        column = np.concatenate([column, cones.position(block[k], i[k], j[k], 1)])
        value = np.concatenate([value.real, value.imag[k]])
    return sp.csr_array((value, (row, column)), shape=(count, cones.dim))


def vectorised(cones: Cones, entries: Sparse) -> Sparse:
    """The rows of `pack_entries` with the factor sqrt(2) off the diagonal."""
    few = cones.dim < entries.nnz
    weights = vectorize.weight(*cones.locate(np.arange(cones.dim) if few else entries.indices)[1:3])
    data = entries.data * (weights[entries.indices] if few else weights)
    return sp.csr_array((data, entries.indices, entries.indptr), entries.shape)


def assemble_entries(
    first: Any,
    others: Any,
    vector: Any,
    names: tuple[str, str, str],
    kinds: Sequence[str] | None,
    nonnegative: bool | Sequence[bool],
) -> tuple[Cones, Sparse, Array]:
    """The cone, the entries of `first` and `others` as rows, and `vector`, all validated."""
    if sp.issparse(others) or isinstance(others, str | dict) or not np.iterable(others):
        raise InputError(f"{names[1]} must be a list with one matrix for each entry of {names[2]}")
    matrices = [first, *others]
    vector = real(vector, names[2])
    if vector.size != len(matrices) - 1 or np.squeeze(vector).ndim > 1:
        raise InputError(
            f"{names[2]} has shape {vector.shape}, but {names[1]} has {len(matrices) - 1} matrices"
        )
    split = [_blocks(matrix) for matrix in matrices]
    count = len(split[0])
    if count == 0:
        raise InputError(f"{names[0]} has no blocks")

    def label(row: int, block: int | None = None) -> str:
        name = f"{names[1]}[{row - 1}]" if row else names[0]
        return name if block is None or count == 1 else f"block {block} of {name}"

    shapes: dict[int, tuple[tuple[int, ...], int]] = {}
    owners, entries, noise = [], [], np.zeros(len(split))
    for r, blocks in enumerate(split):
        if len(blocks) != count:
            raise InputError(f"{label(r)} has {len(blocks)} blocks, but {label(0)} has {count}")
        for k, data in enumerate(blocks):
            if data is None:
                continue
            shape, *nonzeros = _nonzeros(data, label(r, k))
            expected, origin = shapes.setdefault(k, (shape, r))
            if shape != expected:
                raise InputError(
                    f"{label(r, k)} has shape {shape}, but {label(origin, k)} has {expected}"
                )
            owners.append((r, k))
            entries.append(nonzeros)
            noise[r] = max(noise[r], noise_level(data))
    if missing := set(range(count)) - set(shapes):
        raise InputError(f"block {min(missing)} is None in every matrix, so it has no size")
    row, block = np.repeat(np.array(owners).T, [len(e[0]) for e in entries], axis=1)
    i, j, value = (np.concatenate(column) for column in zip(*entries, strict=True))
    peaks = np.zeros(len(split))
    np.maximum.at(peaks, row, np.abs(value))
    for r in np.flatnonzero((peaks > _RANGE) | ((peaks > 0) & (peaks < 1 / _RANGE)))[:1]:
        raise InputError(f"the largest entry of {label(r)} is {peaks[r]:.3g}; rescale the data")
    allowed = noise * peaks
    if np.iscomplexobj(value):
        # Off the diagonal, only an entry's own real part shows that its imaginary part is rounding.
        limit = np.where(i == j, allowed[row], ROUNDING * np.abs(value.real))
        value = np.where(np.abs(value.imag) <= limit, value.real, value)
    hermitian = np.isin(np.arange(count), block[value.imag != 0])
    cones = _cones([shapes[k][0] for k in range(count)], hermitian, kinds, nonnegative)
    data = _hermitian_rows(cones, row, block, i, j, value, allowed, label)
    return cones, data, vector.ravel()


def _blocks(matrix: Any) -> list[Any]:
    """The blocks of a matrix that is given whole or as a list of them."""
    if not isinstance(matrix, list | tuple):
        return [matrix]
    # Plain nested lists of numbers spell one array; blocks are arrays, or nested one level more.
    flat = all(isinstance(item, Number) for item in matrix)
    square = all(
        isinstance(item, list | tuple) and len(item) == len(matrix) and isinstance(item[0], Number)
        for item in matrix
    )
    return [matrix] if matrix and (flat or square) else list(matrix)


def _nonzeros(data: Any, name: str) -> tuple[tuple[int, ...], Array, Array, Array]:
    """A block's shape and its entries (i, j, value). In a vector, i == j."""
    if sp.issparse(data) and data.ndim == 2:
        coo = data.tocoo()
        shape, where, value = data.shape, (coo.row, coo.col), coo.data
        if not np.all(finite := np.isfinite(value)):
            k = np.argmin(finite)
            raise InputError(f"{name} holds NaN or infinity at ({coo.row[k]}, {coo.col[k]})")
        value = value.astype(complex if value.dtype.kind == "c" else float, copy=False)
    else:
        array = np.atleast_1d(numeric(data, name))
        shape, where = array.shape, np.nonzero(array)  # type: ignore[assignment]
        value = array[where]
    if len(shape) > 2 or shape[0] != shape[-1] or shape[0] == 0:
        raise InputError(f"{name} has shape {shape}; it must be a square matrix or a vector")
    return shape, where[0], where[-1], value


def _cones(
    shapes: list[tuple[int, ...]],
    hermitian: Array,
    kinds: Sequence[str] | None,
    nonnegative: bool | Sequence[bool],
) -> Cones:
    if kinds is None:
        kinds = ["psd" if len(shape) == 2 else "nonnegative" for shape in shapes]
    kinds = [kinds] if isinstance(kinds, str) or not np.iterable(kinds) else list(kinds)
    signed = flags(nonnegative, "nonnegative")
    if len(kinds) != len(shapes) or signed.shape not in ((), (len(shapes),)):
        raise InputError(f"kinds and nonnegative need one entry for each of {len(shapes)} blocks")
    signed = np.broadcast_to(signed, len(shapes))
    for k, (kind, shape) in enumerate(zip(kinds, shapes, strict=True)):
        if kind not in KINDS:
            raise InputError(f"kinds[{k}] is {kind!r}; choose from {', '.join(KINDS)}")
        if (kind == "psd") != (len(shape) == 2):
            raise InputError(f"block {k} has shape {shape}, which does not fit kind {kind!r}")
        if hermitian[k] and (kind != "psd" or signed[k]):
            raise InputError(f"block {k} is complex, which only a plain PSD block can be")
    codes = np.array([KINDS.index(kind) for kind in kinds])
    return Cones(codes, [s[0] for s in shapes], 1 + hermitian, 1, signed & (codes == PSD))


def _hermitian_rows(
    cones: Cones,
    row: Array,
    block: Array,
    i: Array,
    j: Array,
    value: Array,
    allowed: Array,
    label: Callable[[int, int], str],
) -> Sparse:
    """The matrices' Hermitian parts, if each is no more asymmetric than is `allowed` for it."""
    count, up, down = len(allowed), i <= j, i >= j
    upper = pack_entries(cones, count, row[up], block[up], i[up], j[up], value[up])
    lower = pack_entries(cones, count, row[down], block[down], j[down], i[down], value[down].conj())
    skew = (upper - lower).tocoo()
    faults = np.flatnonzero(np.abs(skew.data) > allowed[skew.row])[:1]
    places = list(zip(skew.row[faults], *cones.locate(skew.col[faults])[:3], strict=True))
    for k in np.flatnonzero(up & down & (value.imag != 0))[:1]:
        places.append((row[k], block[k], i[k], j[k]))
    for r, k, p, q in places:
        word = "Hermitian" if cones.degree[k] > 1 else "symmetric"
        raise InputError(f"{label(r, k)} is not {word}: compare entries ({p}, {q}) and ({q}, {p})")
    return (upper + lower) * 0.5
