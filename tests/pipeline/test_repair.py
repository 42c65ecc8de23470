"""The law of repair: whatever it is given, what it returns is feasible."""

from contextlib import suppress
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss import deadline
from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import conic
from symdss.pipeline.bounds.margins import solve_with_margin
from symdss.pipeline.bounds.membership import identity_positions
from symdss.pipeline.bounds.repair import Repair
from symdss.pipeline.settings import Settings
from symdss.reductions.completion import completed
from tests.support import least, symmetric

BLOCKS = [
    Block("free", 2),
    Block("nonnegative", 3),
    Block("soc", 4),
    Block("psd", 4),
    Block("psd", 3, "complex"),
    Block("psd", 2, "quaternion"),
    Block("psd", 3, nonnegative=True),
]


def depth(cones, v):
    """The least eigenvalue over the blocks that have one."""
    values = []
    for k, block in enumerate(cones):
        part = v[cones.span(k)]
        if block.kind == "psd":
            values.append(least(vectorize.to_matrix(part, block.size, block.degree)))
        elif block.kind != "free":
            values.append(part[0] - np.linalg.norm(part[1:]) if block.kind == "soc" else min(part))
    return min(values)


def mixed(seed):
    """A problem with every kind of block, a repeated row, and an interior point on each side."""
    rng, cones = np.random.default_rng(seed), Cones.of(BLOCKS)
    x, z = 0.1 * rng.random((2, cones.dim))
    for v in (x, z):
        v[identity_positions(cones)] += 1
    z[:2] = 0
    A = rng.standard_normal((8, cones.dim)) * 10 ** rng.uniform(-3, 3, (8, 1))
    A[-1] = 2 * A[0]
    y = rng.standard_normal(8) / np.linalg.norm(A, axis=1)
    return conic(z + A.T @ y, A, A @ x, cones), Point(x, y)


@pytest.mark.parametrize("margin", [0.0, 1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_a_rough_point_becomes_feasible_at_a_cost_in_proportion(seed, margin):
    (problem, interior), rng = mixed(seed), np.random.default_rng(seed)
    cones, A, c, b = problem.cones, problem.A.toarray(), problem.c, problem.b
    best, repair = sd.solve(problem), Repair(problem)
    repair.primal(interior.x), repair.dual(interior)
    for noise in (1e-1, 1e-5):
        x = best.point.x + noise * rng.standard_normal(cones.dim)
        y = best.point.y + noise * rng.standard_normal(8) / np.linalg.norm(A, axis=1)
        x = repair.primal(x, margin)
        dual = repair.dual(Point(x, y, signs=best.point.signs), margin)
        z = c - A.T @ dual.y - dual.signs
        assert np.abs((A @ x - b) / np.linalg.norm(A, axis=1)).max() < 1e-12
        assert min(depth(cones, x), depth(cones, z)) > margin - 1e-12
        assert np.abs(z[:2]).max() < 1e-12 and min(x[cones.span(6)]) > margin / 3 - 1e-11
        assert dual.signs.min() >= 0
        assert b @ dual.y - 1e-7 <= best.value <= c @ x + 1e-7
        assert c @ x - b @ dual.y < 300 * (noise + margin)


@pytest.mark.parametrize("y", [-30.0, 0.0, 30.0])
def test_a_bounded_trace_gives_the_least_eigenvalue_from_any_y(y):
    C = symmetric(np.random.default_rng(0), 6)
    found = Repair(sd.Problem(C, [np.eye(6)], [1])).dual(Point(np.zeros(21), np.array([y])))
    assert least(C) - 0.011 * abs(y - least(C)) <= found.y[0] <= least(C)


def test_a_side_with_no_feasible_point_is_refused():
    point = Point(np.ones(3), np.zeros(1))
    assert Repair(sd.Problem(np.eye(2), [np.eye(2)], [-1])).primal(point.x) is None
    assert Repair(sd.Problem(np.eye(2), [np.eye(2)] * 2, [1, 2])).primal(point.x) is None
    assert Repair(sd.Problem(-np.eye(2), [np.diag([1, -1])], [0])).dual(point) is None
    assert Repair(sd.Problem(np.eye(2), [np.eye(2)], [1])).primal(np.nan * point.x) is None


def test_a_point_on_cliques_stays_on_them():
    n, rng = 320, np.random.default_rng(0)
    weights = rng.uniform(1, 2, n - 1)
    C = sp.diags_array([weights, weights], offsets=[1, -1])
    problem = sd.Problem(C, [sp.coo_array(([1.0], ([k], [k])), C.shape) for k in range(n)], [1] * n)
    best, repair = sd.solve(sd.sparsify(problem)).point, Repair(problem)
    rough = best.x.values + 1e-3 * rng.standard_normal(len(best.x.values))
    x = repair.primal(Partial(best.x.positions, rough, best.x.covers))
    y = repair.dual(Point(x, best.y + 1e-3 * rng.standard_normal(n))).y
    X = vectorize.to_matrix(completed(problem.cones, x), n)
    assert len(x.values) == 2 * n - 1 and np.allclose(np.diag(X), 1, rtol=0, atol=1e-12)
    assert least(X) > -1e-9 and least(C.toarray() - np.diag(y)) > -1e-12
    optimum = -2 * weights.sum()
    assert 1.01 * optimum < y.sum() <= optimum <= (C * X).sum() < 0.99 * optimum


def test_a_solve_with_a_margin_keeps_it_on_both_sides():
    problem, _ = mixed(0)
    point = solve_with_margin(problem, Settings(), 0.01, 0.02)
    assert depth(problem.cones, point.x) == pytest.approx(0.01, abs=1e-6)
    z = problem.c - problem.A.T @ point.y - point.signs
    assert depth(problem.cones, z) == pytest.approx(0.02, abs=1e-6)
    assert solve_with_margin(sd.Problem(np.eye(2), [np.eye(2)], [1]), Settings(), 0.6) is None


def test_entries_that_the_rows_fix_at_zero_need_no_margin():
    edge = np.pad([[0.0, 1], [1, 0]], (0, 1))
    problem = sd.Problem(np.ones((3, 3)), [np.eye(3), edge], [1, 0], "max", nonnegative=True)
    X = vectorize.to_matrix(
        Repair(problem).primal(solve_with_margin(problem, Settings(), 2e-3).x, 1e-3), 3
    )
    assert abs(X[0, 1]) < 1e-15 and min(X[0, 2], X[1, 2]) > 3e-4 and least(X) > 0.999e-3


def test_a_repair_that_runs_out_of_time_returns_the_feasible_point_that_it_has(monkeypatch):
    (problem, interior), rng = mixed(0), np.random.default_rng(0)
    rough = Point(interior.x, interior.y + rng.standard_normal(8) * abs(interior.y))
    values = []
    for ticks in range(1, 200, 3):  # The clock advances by one whenever it is read.
        monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=count().__next__))
        with suppress(deadline.OutOfTime), deadline.within(ticks):
            found = Repair(problem).dual(rough)
            assert depth(problem.cones, problem.c - problem.A.T @ found.y - found.signs) > -1e-12
            values.append(problem.b @ found.y)
    assert values == sorted(values) and values[0] < values[-1]
