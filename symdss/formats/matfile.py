"""Numbers, strings and structures from MATLAB files.

Version 5 (and 6 and 7, which share its layout) is parsed here because `scipy.io.loadmat` trusts a
file's type tags and lengths: damage can crash the interpreter or exhaust the memory. Version 7.3
is HDF5, and needs h5py.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.errors import InputError
from symdss.formats import limits
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER = 128
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 2, 4, 5, range(6, 16), 17
_LOGICAL, _COMPLEX = 0x200, 0x800
_NAME_ROOM = 1024  # holds a variable's flags, shape and name


def is_matfile(data: bytes) -> bool:
    return _is_hdf5(data) or data[124:_HEADER] in (b"\x00\x01IM", b"\x01\x00MI")


def _is_hdf5(data: bytes) -> bool:
    return data.startswith(_HDF5) or data.startswith(_HDF5, 512)


def variables(data: bytes, wanted: Collection[str]) -> dict[str, Any]:
    """Every variable by name: an array, a COO array, a string, or a dict of these.

    Those that are not `wanted`, or are of any other class, are None.
    """
    try:
        return _version_73(data, wanted) if _is_hdf5(data) else _version_5(data, wanted)
    except InputError:
        raise
    except StopIteration:
        raise InputError("the MAT-file is damaged (a variable lacks a part)") from None
    except (ValueError, LookupError, OverflowError, struct.error, zlib.error) as error:
        raise InputError(f"the MAT-file is damaged or cut short ({error})") from None


def _version_5(data: bytes, wanted: Collection[str]) -> dict[str, Any]:
    order = "<" if data[126:_HEADER] == b"IM" else ">"
    found: dict[str, Any] = {}
    inflated = 0
    for kind, content in _elements(memoryview(data)[_HEADER:], order):
        head = content
        if kind == _COMPRESSED:
            head = memoryview(zlib.decompressobj().decompress(content, _NAME_ROOM))
            (length,) = struct.unpack_from(order + "I", head, 4)
            head = head[8:]
        elif kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where a variable should")
        name = _description(_elements(head, order), order)[2]
        if name in wanted and kind == _COMPRESSED:
            inflated += length + 8
            limits.require(inflated, limits.BYTES, f"with {name}, the decompressed size in bytes")
            require_memory(4.0 * inflated, f"reading {name}")
            content = _inflate(content, length + 8)[8:]
        found[name] = _value(content, order) if name in wanted else None
    return found


def _inflate(content: memoryview, length: int) -> memoryview:
    stream = zlib.decompressobj()
    data = stream.decompress(content, length + 8)  # room to reach the checksum
    if not stream.eof or len(data) < length:
        raise ValueError("a variable does not have the length it states")
    return memoryview(data)[:length]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # four bytes or fewer share the tag
            kind, length, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + length + (0 if kind == _COMPRESSED else -length % 8)
        if start + length > min(end, len(data)):
            raise ValueError("an element runs past the end")
        yield kind, data[start : start + length]
        position = end


def _array(element: tuple[int, memoryview], order: str) -> Array:
    if element[0] not in _TYPES:
        raise ValueError(f"{element[0]} is no type of number")
    return np.frombuffer(element[1], order + _TYPES[element[0]])


def _integers(element: tuple[int, memoryview], order: str) -> Array:
    array = _array(element, order)
    if array.dtype.kind == "f":
        raise ValueError("an index is not an integer")
    return array


def _description(parts: Iterator[tuple[int, memoryview]], order: str) -> tuple[int, list[int], str]:
    """A variable's flags, shape and name."""
    flags = int(_integers(next(parts), order)[0])
    shape = [] if flags & 0xFF == _OPAQUE else _integers(next(parts), order)[:64].tolist()
    if min(shape, default=0) < 0:
        raise ValueError("a dimension is negative")
    return flags, shape, bytes(next(parts)[1]).decode("latin-1")


def _value(content: memoryview, order: str, nested: bool = False) -> Any:
    if not content:
        return np.empty((0, 0))
    parts = _elements(content, order)
    flags, shape, _ = _description(parts, order)
    kind = flags & 0xFF
    if kind == _STRUCT and math.prod(shape) == 1 and not nested:
        width, names = int(_integers(next(parts), order)[0]), bytes(next(parts)[1])
        fields = [names[k : k + width].split(b"\0")[0] for k in range(0, len(names), width)]
        return {name.decode("latin-1"): _value(next(parts)[1], order, True) for name in fields}
    if kind == _CHAR:
        return _string(_array(next(parts), order))
    if kind == _SPARSE:
        rows, starts = _integers(next(parts), order), _integers(next(parts), order)
        real = next(parts)
        if flags & _LOGICAL and len(real[1]) == len(rows):  # MATLAB tags these bytes as doubles
            real = (2, real[1])
        return _sparse(shape, rows, starts, _numbers(real, parts, flags, order))
    if kind in _NUMERIC:
        return _numbers(next(parts), parts, flags, order).reshape(shape, order="F")
    return np.empty((0, 0)) if shape and not all(shape) else None


def _numbers(
    real: tuple[int, memoryview], parts: Iterator[tuple[int, memoryview]], flags: int, order: str
) -> Array:
    if flags & _COMPLEX:
        return _complex(_array(real, order), _array(next(parts), order))
    return _array(real, order)


def _complex(real: Array, imaginary: Array) -> Array:
    if real.shape != imaginary.shape:
        raise ValueError("real and imaginary parts differ in length")
    values = real.astype(complex)
    values.imag = imaginary
    return values


def _string(codes: Array) -> str:
    return bytes(codes.ravel().astype(np.uint8)).decode("latin-1")


def _sparse(shape: list[int], rows: Array, starts: Array, values: Array) -> Sparse:
    count = int(starts[-1])
    if len(shape) != 2 or len(starts) != shape[1] + 1 or starts[0] != 0:
        raise ValueError("a sparse matrix's columns do not match its shape")
    if np.any(starts[1:] < starts[:-1]) or count > min(len(rows), len(values)):
        raise ValueError("a sparse matrix's columns do not match its entries")
    filled = np.flatnonzero(starts[1:] != starts[:-1])
    columns = np.repeat(filled, (starts[filled + 1] - starts[filled]).astype(np.int64))
    values = values[:count].astype(complex if values.dtype.kind == "c" else float)
    return sp.coo_array((values, (rows[:count].astype(np.int64), columns)), shape=tuple(shape))


def _version_73(data: bytes, wanted: Collection[str]) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "a MAT-file of version 7.3 needs h5py: pip install 'symdss[mat73]', or save with -v7"
        ) from None

    def member(group: Any, name: str, nested: bool = False) -> Any:
        # Links and external storage would read other files.
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        node = group[name]
        if isinstance(node, h5py.Dataset):
            return None if node.external or node.is_virtual else _dataset(node)
        if "MATLAB_sparse" not in node.attrs:
            return None if nested else {field: member(node, field, True) for field in node}
        starts = member(node, "jc", True).ravel()
        rows, values = (
            member(node, key, True).ravel() if key in node else np.empty(0)
            for key in ("ir", "data")
        )
        shape = [int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(starts) - 1]
        return _sparse(shape, rows, starts, values)

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return {name: member(file, name) if name in wanted else None for name in file}
    except (OSError, RuntimeError, AttributeError, TypeError) as error:
        raise ValueError(error) from None


def _dataset(node: Any) -> Any:
    if np.any(node.attrs.get("MATLAB_empty", 0)):
        return np.empty((0, 0))
    if node.dtype.kind not in "biufc" and node.dtype.names != ("real", "imag"):
        return None
    size = math.prod(node.shape) * node.dtype.itemsize
    limits.require(size, limits.BYTES, f"the size in bytes of {node.name[1:]}")
    require_memory(4.0 * size, f"reading {node.name[1:]}")
    values = np.asarray(node[()]).T
    if values.dtype.names:
        return _complex(values["real"], values["imag"])
    return _string(values) if node.attrs.get("MATLAB_class") in (b"char", "char") else values
