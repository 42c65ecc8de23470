"""Pictures of structure and of bounds. Each function returns a matplotlib `Figure`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from symdss.cones import named
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem
from symdss.core.reduction import Step
from symdss.errors import InputError
from symdss.linalg.types import Array, boundaries
from symdss.pipeline.results.reduced import Solvable, as_reduced
from symdss.pipeline.results.result import Result
from symdss.reductions.sparsify.layout import Layout

__all__ = ["bounds", "clique_sizes", "slices", "structure"]

_PIXELS = 300  # along a side of a pattern; beyond this, rows share a pixel
_SHADES = ("white", "#e4e4e4", "#f6c98a", "#1f4e8c")  # nothing, block, clique, data
_MOST_SHADED = 5e6  # entries of cliques
_MOST_FRAMED = 20  # cliques, and runs of rows in one
_RAYS, _BISECTIONS = 180, 12


def structure(reduced: Solvable) -> Any:
    """Draw the data's pattern before and after each decomposition, and the orders of the blocks.

    PSD blocks lie along the diagonal, in grey; the entries that their cliques add are orange, and
    a few cliques are framed. A problem without PSD blocks shows its constraint matrix.

    Parameters
    ----------
    reduced : Problem or Reduced
        What to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import symdss as sd
    >>> len(sd.plots.structure(sd.sparsify(sd.generators.banded(12))).axes)
    3
    """
    chain = as_reduced(reduced)
    steps = [step for step in chain.steps if step.lift is not None]
    steps = [s for s in steps if s.name in ("symmetrize", "sparsify") or s is steps[-1]]
    stages = [("original", chain.original), *((f"after {s.name}", s.problem) for s in steps)]
    figure = _figure(3.2 * (len(stages) + 1), 3.6)
    *panels, last = figure.subplots(1, len(stages) + 1)
    for axes, (title, problem), step in zip(panels, stages, [*steps, None], strict=True):
        if np.any(problem.cones.size[problem.cones.psd] > 1):
            _draw_blocks(axes, title, problem, _cliques(problem, step))
        else:
            _draw_rows(axes, title, problem)
    _draw_sizes(last, chain.problem.cones)
    return figure


def clique_sizes(reduced: Solvable) -> Any:
    """Draw how many PSD blocks of each order the reduced problem has.

    Parameters
    ----------
    reduced : Problem or Reduced
        What to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import symdss as sd
    >>> sd.plots.clique_sizes(sd.sparsify(sd.generators.banded(12))).axes[0].get_xlabel()
    'order'
    """
    figure = _figure(4.5, 3.2)
    _draw_sizes(figure.subplots(), as_reduced(reduced).problem.cones)
    return figure


def bounds(results: Result | Mapping[str, Result], optimum: float | None = None) -> Any:
    """Draw the bounds of `history` against the rounds.

    Parameters
    ----------
    results : Result, or dict of them by label
        Results of solves with a cone.
    optimum : float, optional
        A value to mark with a line.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import symdss as sd
    >>> result = sd.solve(sd.generators.banded(6), cone="dd", refine=1)
    >>> sd.plots.bounds(result).axes[0].get_xlabel()
    'round'
    """
    figure = _figure(5.5, 3.6)
    axes = figure.subplots()
    labelled = results if isinstance(results, Mapping) else {"": results}
    for k, (label, result) in enumerate(labelled.items()):
        if not getattr(result, "history", None):
            raise InputError(f"{label or 'the result'} has no history; solve with a cone")
        for side, style in (("upper", "v-"), ("lower", "^--")):
            values = np.array([getattr(entry, side) for entry in result.history])
            if len(rounds := np.flatnonzero(np.isfinite(values))):
                name = f"{label}, {side}" if label else side
                axes.plot(rounds, values[rounds], style, color=f"C{k}", ms=4, label=name)
    if optimum is not None:
        axes.axhline(optimum, color="black", linewidth=0.8, label="optimum")
    axes.set(xlabel="round", ylabel="bound")
    axes.locator_params(axis="x", integer=True)
    if axes.lines:
        axes.legend(fontsize="small")
    return figure


def slices(
    matrix: Callable[[float, float], Any],
    regions: Mapping[str, Any],
    inside: tuple[float, float] = (0.0, 0.0),
    radius: float = 10.0,
) -> Any:
    """Draw the sets of (a, b) for which a matrix that is affine in them lies in cones.

    Parameters
    ----------
    matrix : callable
        `matrix(a, b)` is symmetric or Hermitian, with NaN where an entry is unknown.
    regions : dict
        By label, in the order of drawing: a cone in which the matrix has a completion, or a list
        of (clique, cone) pairs, each of which holds its part of the matrix.
    inside : (float, float)
        A point that lies in every region.
    radius : float
        How far from `inside` the regions are followed.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import symdss as sd
    >>> figure = sd.plots.slices(lambda a, b: [[1 + a, b], [b, 1 - a]], {"DD": "dd"})
    >>> len(figure.axes[0].patches)
    1
    """
    figure = _figure(4.6, 4.2)
    from matplotlib.colors import to_rgb

    axes = figure.subplots()
    for k, (label, region) in enumerate(regions.items()):
        holds = partial(_holds, matrix, region)
        if not holds(np.array(inside, dtype=float)):
            raise InputError(f"{inside} is not in the region {label!r}; give a point that is")
        outline = _outline(holds, np.array(inside, dtype=float), radius)
        pale = 0.7 + 0.3 * np.array(to_rgb(f"C{k}"))
        axes.fill(*outline.T, facecolor=pale, edgecolor=f"C{k}", label=label)
        axes.plot(*np.vstack([outline, outline[:1]]).T, color=f"C{k}", linewidth=1)
    axes.set(xlabel="a", ylabel="b")
    figure.legend(loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    return figure


def _figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need matplotlib: pip install 'symdss[plot]'") from None
    return Figure(figsize=(width, height), layout="constrained")


def _cliques(problem: Problem, step: Step | None) -> Layout | None:
    """The cliques into which `step` splits `problem`, if it does and they can be drawn."""
    layout = getattr(step and step.lift, "layout", None)
    if not isinstance(layout, Layout) or layout.source != problem.cones:
        return None
    return layout if layout.target.dim <= _MOST_SHADED else None


def _draw_blocks(axes: Any, title: str, problem: Problem, layout: Layout | None) -> None:
    cones = problem.cones
    starts = boundaries(cones.size * (cones.kind == PSD))
    n = int(starts[-1])
    pixels = min(n, _PIXELS)
    owner = np.searchsorted(starts, np.arange(pixels) * n // pixels, side="right")
    image = (owner == owner[:, None]).astype(np.uint8)
    shaded = {2: layout.backward(layout.target.coordinates(layout.block))[0]} if layout else {}
    for shade, positions in (shaded | {3: problem.support.positions}).items():
        block, i, j, _ = cones.locate(positions)
        i, j = ((starts[block] + k)[cones.kind[block] == PSD] * pixels // n for k in (i, j))
        image[i, j] = image[j, i] = shade
    _show(axes, image, (n, n))
    if layout and len(layout.cover) <= _MOST_FRAMED:
        cliques = [
            starts[k] + cover[c] for k, cover in layout.covers().items() for c in range(len(cover))
        ]
        for number, rows in enumerate(cliques):
            _frame(axes, rows, f"C{1 + number % 9}")
    count = len(cones.psd)
    axes.set_title(f"{title}\n{count} block{'s' * (count > 1)}, {problem.constraints} constraints")


def _frame(axes: Any, rows: Array, colour: str) -> None:
    """Outline the entries of a clique, whose rows need not be consecutive."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    if len(runs) <= _MOST_FRAMED:
        sides = [np.array([run[0], run[-1] + 1]) for run in runs]
        boxes = [np.c_[x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]]] for x in sides for y in sides]
        path = np.vstack([np.vstack([box, [np.nan, np.nan]]) for box in boxes])
        axes.plot(*path.T, color=colour, linewidth=1.5, scalex=False, scaley=False)


def _draw_rows(axes: Any, title: str, problem: Problem) -> None:
    shape = np.maximum(problem.A.shape, 1)
    image, entries = np.zeros(np.minimum(shape, _PIXELS), dtype=np.uint8), problem.A.tocoo()
    down, across = np.array(entries.coords, dtype=np.int64) * np.c_[list(image.shape)]
    image[down // shape[0], across // shape[1]] = 3
    _show(axes, image, shape)
    axes.set(xlabel="variable", ylabel="constraint")
    axes.set_title(f"{title}\n{problem.cones.dim} variables, {problem.constraints} constraints")


def _show(axes: Any, image: Array, shape: Any) -> None:
    from matplotlib.colors import ListedColormap

    extent = (0, shape[1], shape[0], 0)
    colours = ListedColormap(_SHADES)
    axes.imshow(image, colours, vmin=0, vmax=3, extent=extent, aspect="auto")
    axes.set_box_aspect(1)
    axes.locator_params(integer=True, nbins=4)


def _draw_sizes(axes: Any, cones: Cones) -> None:
    sizes, counts = np.unique(cones.size[cones.psd], return_counts=True)
    axes.set_title("orders of the blocks")
    if not len(sizes):
        axes.text(0.5, 0.5, "no PSD block", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.vlines(sizes, 0, counts, color=_SHADES[3])
    axes.plot(sizes, counts, "o", color=_SHADES[3], ms=4)
    axes.set(xlabel="order", ylabel="blocks", xlim=(0, 1.1 * sizes[-1] + 1))
    axes.locator_params(integer=True, nbins=5)
    if counts.max() > 100 * counts.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)


def _holds(matrix: Callable[[float, float], Any], region: Any, point: Array) -> bool:
    value = np.asarray(matrix(*point))
    if isinstance(region, list | tuple):
        return all(named(cone).contains(value[np.ix_(rows, rows)]) for rows, cone in region)
    return named(region).completion(value) is not None


def _outline(holds: Callable[[Array], bool], centre: Array, radius: float) -> Array:
    """Points on the boundary of a convex set, by bisection along rays from a point inside."""
    points = []
    for angle in np.linspace(0, 2 * np.pi, _RAYS, endpoint=False):
        ray, low, high = np.array([np.cos(angle), np.sin(angle)]), 0.0, radius
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if holds(centre + middle * ray) else (low, middle)
        points.append(centre + low * ray)
    return np.array(points)
