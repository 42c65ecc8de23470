"""Well-known inputs for the relaxations: polarity graphs and QAPLIB files."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from symdss.core.arrays import whole
from symdss.errors import InputError
from symdss.formats import files, text
from symdss.linalg.types import Array
from symdss.machine import require_memory


def polarity_graph(q: int) -> Any:
    """Build the Erdős-Rényi polarity graph of a projective plane.

    Parameters
    ----------
    q : int
        A prime power.

    Returns
    -------
    networkx.Graph
        Its nodes are the q² + q + 1 points of the plane over GF(q), as triples whose first nonzero
        entry is 1. Two distinct points are adjacent when they are orthogonal.

    Examples
    --------
    >>> import symdss as sd
    >>> len(sd.relaxations.polarity_graph(3))
    13
    """
    import networkx as nx

    q = whole(q, "q", least=2)
    require_memory(200.0 * q**3, f"the polarity graph of q = {q}")
    add, multiply = _field(q)
    points = [(0, 0, 1), *((0, 1, a) for a in range(q))]
    points += [(1, a, b) for a in range(q) for b in range(q)]
    x, y, z = np.array(points).T
    graph = nx.Graph()
    graph.add_nodes_from(points)
    for k, (a, b, c) in enumerate(points):
        products = add[add[multiply[a, x[:k]], multiply[b, y[:k]]], multiply[c, z[:k]]]
        graph.add_edges_from((points[k], points[j]) for j in np.flatnonzero(products == 0))
    return graph


def _field(q: int) -> tuple[Array, Array]:
    """The addition and multiplication tables of GF(q).

    The base p digits of an element are its coefficients as a polynomial in a primitive root.
    """
    p = next(p for p in range(2, q + 1) if q % p == 0)
    degree = round(math.log(q, p))
    if p**degree != q:
        raise InputError(f"q must be a prime power, not {q}")
    places = p ** np.arange(degree)
    digits = np.arange(q)[:, None] // places % p
    shifted = np.pad(digits[:, :-1], ((0, 0), (1, 0)))
    # Try each value for the root's power `degree`, until its powers are all the nonzero elements.
    for top in digits[1:]:
        times_root = (shifted + digits[:, -1:] * top) % p @ places
        orbit = itertools.accumulate([times_root] * (q - 1), lambda a, step: step[a], initial=1)
        *powers, last = orbit
        if last == 1 and len(set(powers)) == q - 1:
            break
    logarithm = np.argsort(powers)
    products = np.array(powers)[(logarithm[:, None] + logarithm) % (q - 1)]
    return (digits[:, None] + digits) % p @ places, np.pad(products, (1, 0))


def read_qaplib(path: files.PathLike) -> tuple[Array, ...]:
    """Read the arguments of `qap` from a QAPLIB file.

    Parameters
    ----------
    path : str or path-like
        A file with the order n and then two or three n by n matrices, separated by blanks or
        commas. It may have any encoding and compression that `symdss.read` takes.

    Returns
    -------
    tuple of ndarray
        The matrices.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import symdss as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tiny.dat")
    ...     _ = path.write_text("2   0 1 1 0   0 3 3 0")
    ...     flows, distances = sd.relaxations.read_qaplib(path)
    >>> distances.tolist()
    [[0.0, 3.0], [3.0, 0.0]]
    """
    path = files.as_path(path)
    with files.blaming(path):
        lines = text.Lines(text.plain(files.load(path)).replace(b",", b" "))
        if not (words := lines.next()):
            raise InputError("the file is empty")
        n = lines.whole(words[0], "the order", least=1)
        values = text.numbers(lines)[1:]
        if len(values) not in (2 * n * n, 3 * n * n):
            raise InputError(
                f"the order is {n} and then {len(values)} numbers follow, "
                "which are not two or three matrices of that order"
            )
    return tuple(values.reshape(-1, n, n))
