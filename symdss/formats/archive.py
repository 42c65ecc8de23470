"""The container of saved results and maps: a zip of one JSON index and plain .npy arrays.

The index names the format and its version, and holds a tree. Numbers, strings and null stand for
themselves, a list is a tuple, and an object's first key says what it is. Nothing is unpickled, and
the only classes that are built are those of `records.RECORDS`.
"""

from __future__ import annotations

import io
import json
import lzma
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

import symdss
from symdss.errors import InputError
from symdss.formats import files, records
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory

_Content = TypeVar("_Content")
_INDEX = "index.json"
_NUMERIC = "biufc"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RuntimeError,
    OSError,
)


def save(path: Path, format: str, version: int, content: object) -> None:
    with (
        files.created(path, compress=False) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        index = {"format": format, "version": version, "written_by": symdss.__version__}
        index["content"] = _Encoder(archive).encode(content, format.split()[-1])
        archive.writestr(_INDEX, json.dumps(index, allow_nan=False))


def load(path: Path, format: str, version: int, kind: type[_Content]) -> _Content:
    """What `save` wrote, in this or an earlier version."""
    with files.blaming(path), path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError(f"this is not a {format} file")
        try:
            with zipfile.ZipFile(stream) as archive:
                require_memory(2.0 * sum(m.file_size for m in archive.infolist()), "loading it")
                tree = _content(json.loads(archive.read(_INDEX)), format, version)
                content = _Decoder(archive).decode(tree)
            if not isinstance(content, kind):
                raise TypeError(f"it holds no {kind.__name__}")
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"this {format} file is damaged ({error})") from None
    return content


def _content(index: dict[str, Any], format: str, version: int) -> Any:
    if index["format"] != format:
        raise InputError(f"this is a {index['format']} file, not a {format} file")
    if index["version"] > version:
        raise InputError(
            f"this {format} file has version {index['version']}, and symdss {symdss.__version__} "
            f"reads up to version {version}; upgrade symdss"
        )
    return index["content"]


class _Encoder:
    """Writes arrays under their place in the tree, and an object that recurs only once."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._seen: dict[int, tuple[str, Any]] = {}  # the object is kept so that its id stays taken

    def encode(self, value: Any, name: str) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in (tuple, list):
            items = [self.encode(item, f"{name}.{k}") for k, item in enumerate(value)]
            return items if isinstance(value, tuple) else {"list": items}
        if isinstance(value, dict):
            return {"dict": self.encode(tuple(value.items()), name)}
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][0]}
        self._seen[id(value)] = name, value
        return self._object(value, name) | {"name": name}

    def _object(self, value: Any, name: str) -> dict[str, Any]:
        if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC:
            with self._archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, value, (1, 0), allow_pickle=False)
            return {"array": f"{name}.npy"}
        if sp.issparse(value):
            value = value if value.format in ("csr", "csc") else value.tocoo()
            keys = ("row", "col") if value.format == "coo" else ("indices", "indptr")
            parts = {key: getattr(value, key) for key in ("shape", "data", *keys)}
            return {"sparse": value.format, "fields": self._fields(parts, name)}
        stored, parts = records.taken_apart(value)
        return {"record": stored, "fields": self._fields(parts, name)}

    def _fields(self, parts: dict[str, Any], name: str) -> dict[str, Any]:
        return {key: self.encode(part, f"{name}.{key}") for key, part in parts.items()}


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._seen: dict[str, Any] = {}

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(self.decode, node))
        if not isinstance(node, dict):
            return node
        if "same" in node:
            return self._seen[node["same"]]
        for tag, kind in (("float", float), ("list", list), ("dict", dict)):
            if tag in node:
                return kind(self.decode(node[tag]))
        self._seen[node["name"]] = value = self._object(node)
        return value

    def _object(self, node: dict[str, Any]) -> Any:
        if "array" in node:
            return _array(self._archive.read(node["array"]))
        fields = {key: self.decode(part) for key, part in node["fields"].items()}
        if "sparse" in node:
            return _sparse(node["sparse"], **fields)
        return records.put_together(node["record"], fields)


def _array(data: bytes) -> Array:
    """Unlike `numpy.load`, this allocates what the data holds and not what its header claims."""
    stream = io.BytesIO(data)
    npy.read_magic(stream)
    shape, fortran, dtype = npy.read_array_header_1_0(stream)
    if dtype.kind not in _NUMERIC:
        raise ValueError("an array does not hold numbers")
    flat = np.frombuffer(data, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return flat.reshape(shape, order="F" if fortran else "C")


def _sparse(layout: str, shape: tuple[int, int], data: Array, **where: Array) -> Sparse:
    if layout == "coo":
        return sp.coo_array((data, (where["row"], where["col"])), shape)
    build = {"csr": sp.csr_array, "csc": sp.csc_array}[layout]
    matrix = build((data, where["indices"], where["indptr"]), shape)
    matrix.check_format(full_check=True)  # compiled code would follow a wild index
    return matrix
