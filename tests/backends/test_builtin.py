"""The builtin solver, against planted optima, closed forms and published values."""

import numpy as np
import pytest
import scipy.sparse as sp

from symdss import Problem, deadline, read
from symdss.backends import Options
from symdss.backends.builtin import pieces, solve
from symdss.backends.builtin.padding import padded
from symdss.core.check import check
from symdss.core.cones import FREE, Block, Cones
from symdss.core.problem import conic
from symdss.core.rays import refuted
from tests.backends.planting import (
    MIXED,
    chain,
    infeasible,
    outer_approximation,
    planted,
    unbounded,
)


def solved(problem, optimum=None):
    outcome = solve(problem, Options())
    assert outcome.converged, outcome.message
    found = check(problem, outcome.point)
    assert found.worst < 1e-6, outcome.message
    assert optimum is None or found.dual_value == pytest.approx(optimum, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_random_products_of_cones(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["psd", "soc", "nonnegative", "hermitian"], 6)
    shape = [(str(kind), int(rng.integers(1, 8))) for kind in kinds] + [("free", 2)] * (seed % 2)
    solved(*planted(shape, 8, seed, density=0.7))


@pytest.mark.parametrize("build", [("soc", 4, 600, 2), ("psd", 3, 400, 3, 20), ("psd", 14, 12, 60)])
def test_chains_of_blocks(build):
    solved(chain(*build))


@pytest.mark.parametrize(("n", "cone"), [(25, "sdd"), (24, "b3")])
def test_eliminating_pieces_does_not_change_the_answer(monkeypatch, n, cone):
    problem = outer_approximation(n, cone, 8)
    with monkeypatch.context() as patch:
        patch.setattr(pieces, "LEAST_SAVED", np.inf)
        optimum = problem.b @ solve(problem, Options()).point.y
    solved(problem, optimum)


def test_a_large_block_with_a_unit_diagonal():
    # The relaxation of max-cut on an odd cycle has the value n (1 + cos(pi / n)) / 2.
    n = 171
    ring = np.roll(np.eye(n), 1, axis=0)
    rows = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    problem = Problem((2 * np.eye(n) - ring - ring.T) / 4, rows, np.ones(n), "max")
    solved(problem, -n * (1 + np.cos(np.pi / n)) / 2)


def test_a_row_that_holds_free_variables_only():
    cones = Cones.of([Block("nonnegative", 2), Block("free", 1)])
    solved(conic([1.0, 2, 1], sp.csr_array([[1.0, 1, -1], [0, 0, 1]]), [1, 3], cones), 7)


def test_a_cost_or_a_right_hand_side_of_zero():
    problem, _ = planted(MIXED[:1], 4)
    solved(conic(0 * problem.c, problem.A, problem.b, problem.cones), 0)
    solved(conic(problem.c, problem.A, 0 * problem.b, problem.cones), 0)


@pytest.mark.parametrize("n", [7, 61, 161])
def test_a_hermitian_block_with_a_unit_diagonal(n):
    # A cycle whose phases add up to phi spreads the mismatch evenly over its edges.
    phases = np.random.default_rng(0).uniform(0, 1 / n, n)
    ring = np.roll(np.diag(np.exp(1j * phases)), 1, axis=0)
    rows = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    solved(Problem(ring + ring.conj().T, rows, np.ones(n), "max"), -2 * n * np.cos(phases.mean()))


@pytest.mark.parametrize("seed", range(6))
def test_the_value_does_not_depend_on_the_units_of_rows_and_blocks(seed):
    (problem, optimum), rng = planted(MIXED, 20, seed), np.random.default_rng(seed)
    columns = np.repeat(10 ** rng.uniform(-2.5, 2.5, len(MIXED)), problem.cones.dims)
    rows = 10 ** rng.uniform(-6, 6, 20)
    A = sp.csr_array(problem.A * columns * rows[:, None])
    scaled = conic(problem.c * columns, A, problem.b * rows, problem.cones)
    assert scaled.b @ solve(scaled, Options(1e-10)).point.y == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("size", [1e4, 1e6])
def test_a_large_solution_is_neither_a_ray_nor_a_stall(size):
    # The least X[1, 1] with X[0, 0] = 1 / size and X[0, 1] = 1 is size.
    problem = Problem(np.diag([0.0, 1]), [np.diag([1.0, 0]), 1 - np.eye(2)], [1 / size, 2])
    point = solve(problem, Options()).point
    assert not point.ray and point.x[2] == pytest.approx(size, rel=1e-6)


def test_padding_gives_blocks_one_order_and_keeps_the_rows():
    problem, _ = planted([("psd", 5), ("hermitian", 2), ("psd", 3), ("hermitian", 3)], 6)
    larger, places = padded(problem)
    assert larger.cones.size.tolist() == [5, 3, 5, 3]
    assert (larger.A[:, places] != problem.A).nnz == 0 and larger.A.nnz == problem.A.nnz


def test_pieces_whose_private_rows_hold_free_variables():
    problem = outer_approximation(24, "b3", 8)
    # With its cost from a dual solution, a new free variable leaves the optimum as it is.
    y = solve(problem, Options(1e-11)).point.y
    F = sp.random_array((problem.constraints, 3), density=0.05, random_state=0)
    cones = Cones.join([problem.cones, Cones(FREE, 3)])
    wider = conic(np.append(problem.c, F.T @ y), sp.hstack([problem.A, F]), problem.b, cones)
    solved(wider, problem.b @ y)


def test_a_ray_through_pieces():
    problem = outer_approximation(24, "b3", 8)
    negative_trace = conic(problem.c, problem.A, -problem.b, problem.cones)
    assert refuted(negative_trace, solve(negative_trace, Options()).point) == "primal"


def test_pieces_reach_high_accuracy():
    problem = outer_approximation(9, "fw3", 8)
    assert pieces.find_pieces(problem).F.shape[1] == 45
    assert check(problem, solve(problem, Options(1e-11)).point).worst < 1e-9


@pytest.mark.parametrize(("build", "side"), [(infeasible, "primal"), (unbounded, "dual")])
def test_rays(build, side):
    problem = build(MIXED, 9)
    assert refuted(problem, solve(problem, Options()).point, 1e-9) == side


def test_the_best_iterate_survives_an_accuracy_out_of_reach():
    problem, _ = planted(MIXED, 9)
    outcome = solve(problem, Options(1e-30))
    assert check(problem, outcome.point).worst < 1e-11 and not outcome.converged


def test_the_time_limit_leaves_a_point():
    outcome = solve(planted(MIXED, 9)[0], Options(time_limit=1e-9))
    assert outcome.timed_out and outcome.point is not None


def test_the_callback_sees_every_iterate():
    problem, seen = planted(MIXED, 9)[0], []
    outcome = solve(problem, Options(callback=seen.append))
    assert f"after {len(seen) - 1} iterations" in outcome.message
    assert np.array_equal(seen[-1].x, outcome.point.x)
    assert all(check(problem, point).errors.primal_cone == 0 for point in seen)


def test_the_callers_deadline_returns_the_best_iterate(monkeypatch):
    problem, seen = planted(MIXED, 9)[0], []
    monkeypatch.setattr(deadline, "remaining", lambda: 1e9 * (5 - len(seen)))
    outcome = solve(problem, Options(callback=seen.append))
    assert outcome.timed_out and len(seen) == 5
    assert np.array_equal(seen[-1].y, outcome.point.y)


def test_an_interrupt_leaves_the_caller_its_iterates():
    problem, seen, whole = planted(MIXED, 9)[0], [], []

    def keep(point):
        seen.append(point)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(problem, Options(callback=keep))
    solve(problem, Options(callback=whole.append))
    assert all(np.array_equal(a.x, b.x) for a, b in zip(seen, whole[:4], strict=True))


@pytest.mark.parametrize(
    ("name", "value"), [("control1", 17.78463), ("gpp100", -44.9435), ("arch0", 0.566517)]
)
def test_ill_conditioned_public_problems(corpus, name, value):
    problem = read(corpus / f"sdplib/{name}.dat-s")
    found = check(problem, solve(problem, Options()).point)
    assert found.worst < 1e-6
    assert problem.sign * found.dual_value == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("size", [1e6, 1e9, 1e11])
@pytest.mark.parametrize("seed", range(3))
def test_a_solution_far_larger_than_the_start_is_reached_to_full_accuracy(size, seed):
    # X and Z project on complementary subspaces, and then two rows of X are stretched.
    rng = np.random.default_rng(seed)
    span = np.linalg.qr(rng.standard_normal((6, 3)))[0]
    A, y, X = rng.standard_normal((10, 6, 6)), rng.standard_normal(10), span @ span.T
    A = A + A.transpose(0, 2, 1)
    b, C = np.tensordot(A, X), np.eye(6) - X + np.tensordot(y, A, 1)
    roots = np.sqrt([size, size, 1, 1, 1, 1])
    problem = Problem(C / np.outer(roots, roots), list(A / np.outer(roots, roots)), b)
    outcome = solve(problem, Options(1e-8))
    assert outcome.converged
    assert problem.c @ outcome.point.x == pytest.approx(b @ y, rel=5e-8, abs=5e-8)
