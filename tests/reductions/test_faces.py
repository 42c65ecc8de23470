"""Facial reduction keeps the value of the stated side, and its exposing vectors are checked."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.core.check import check
from symdss.core.exposing import exposed
from symdss.core.point import Exposing, Point
from symdss.reductions.presolve.faces import faces
from tests.pathological import pathological
from tests.planting import KINDS, Planted, fault, planted
from tests.support import symmetric, verify

SWAP, CORNER = 1 - np.eye(2), np.diag([1.0, 0])


def used_faces(result):
    return "faces" in [stage.name for stage in result.stages]


def on_a_face(rng, kind, rotated):
    """A planted problem with one more row or coordinate, and a row that forces X onto a face.

    The data is random outside the face, so the optimum stays only if the face is kept exactly.
    """
    tidy = planted(rng, [kind, "psd"])
    n, matrix = len(tidy.C[0]), tidy.C[0].ndim == 2
    field = "complex" if kind == "hermitian" else "real"
    if not matrix:

        def widened(block):
            return np.r_[block, rng.standard_normal()]

        exposing = np.eye(n + 1)[n]
    else:
        Q = np.linalg.eigh(symmetric(rng, n + 1, field))[1] if rotated else np.eye(n + 1)

        def widened(block):
            wide = symmetric(rng, n + 1, field)
            wide[:n, :n] = block
            return Q @ wide @ Q.conj().T

        exposing = np.outer(Q[:, n], Q[:, n].conj())
    A = [[widened(row[0]), row[1]] for row in tidy.A] + [[-exposing, 0 * tidy.C[1]]]
    return replace(tidy, C=[widened(tidy.C[0]), tidy.C[1]], A=A, b=np.r_[tidy.b, 0])


@pytest.mark.parametrize(
    ("kind", "rotated"),
    [(kind, False) for kind in KINDS[:4]] + [("psd", True), ("hermitian", True)],
)
@pytest.mark.parametrize("spread", [1, 1e6])
def test_a_planted_optimum_on_a_face_in_any_units(kind, rotated, spread):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        wild, unit = on_a_face(rng, kind, rotated).rescaled(rng, spread)
        problem, optimum = wild.stated(sense=["min", "max"][seed])
        result = sd.solve(problem)
        assert result.status == "optimal" and fault(result, optimum, unit) is None
        assert used_faces(result)


@pytest.mark.parametrize("seed", range(16))
def test_a_clean_duality_gap_or_weak_infeasibility_is_solved(seed):
    problem, optimum = pathological(seed)
    for source in (problem, sd.Reduced(problem)):
        result = sd.solve(source)
        assert result.status in ("optimal", "infeasible") and fault(result, optimum) is None


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_program_sees_through_row_operations(seed):
    problem, optimum = pathological(seed, "rows")
    result = sd.solve(problem)
    assert result.status in ("optimal", "infeasible") and fault(result, optimum) is None


@pytest.mark.parametrize("seed", range(12))
def test_a_rotated_one_is_right_or_flagged(seed):
    problem, optimum = pathological(seed, "rotated")
    assert fault(sd.solve(problem), optimum) is None


def test_a_multiplier_that_does_not_extend_is_said_to_rest_on_the_face():
    # X00 = 0 forces X01 = 0, and the dual has no feasible point near the optimum's value.
    A = [np.diag([1.0, 0, 0]), np.array([[0.0, 0, 1], [0, 1, 0], [1, 0, 0]])]
    result = sd.solve(sd.Problem(np.diag([0.0, 1, 0]), A, [0, 1]))
    assert (result.status, result.value) == ("optimal", pytest.approx(1, abs=1e-6))
    assert "face" in result.message and not result.X[0][0].any()


def test_a_multiplier_that_extends_passes_on_the_whole_problem():
    # The relaxation of bisecting a cycle, whose optimum is n times the second Laplacian eigenvalue.
    n = 12
    L = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    A, b = [np.ones((n, n)), *map(np.diag, np.eye(n))], np.r_[0, np.ones(n)]
    result = sd.solve(sd.Problem(L, A, b), symmetry=False)
    verify(result, L, A, b, tolerance=1e-6)
    assert result.value == pytest.approx(n * np.linalg.eigvalsh(L)[1], rel=1e-6)
    assert used_faces(result) and max(map(abs, result.errors)) <= 1e-6


@pytest.mark.parametrize("direction", [[1.0, -1, 0], [5.0, 3, -4], [1.0, 0, 0]])
def test_a_second_order_cone_shrinks_to_a_ray_or_to_zero(direction):
    row, cost = np.array(direction), np.array([0.0, 1, 2])
    A = [[row, np.zeros(1)], [np.eye(3)[0], np.ones(1)]]
    result = sd.solve(sd.Problem([-cost, np.zeros(1)], A, [0, 1], kinds=["soc", "nonnegative"]))
    optimum = min(0, cost[1:] @ row[1:] / row[0])
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, abs=1e-7))
    assert used_faces(result)


@pytest.mark.parametrize("kind", ["psd", "soc"])
def test_a_slack_on_a_ray_is_found_by_the_linear_program(kind):
    # Z is [[1, 1 + y], [1 + y, 1 + 2 y]], or (1, 1, y): y = 0 is the only feasible point.
    F0, F = (-np.ones((2, 2)), SWAP + 2 * (np.eye(2) - CORNER))
    if kind == "soc":
        F0, F = -np.array([1.0, 1, 0]), np.eye(3)[2]
    problem = sd.Problem.from_lmi([1], F0, [F], kinds=[kind])
    assert not faces(problem).changed and faces(problem, thorough=True).changed
    result = sd.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_a_large_sparse_block_stays_on_its_cliques(form):
    # The least eigenvalue of a path, from which one vertex in a hundred is cut out.
    n, gone = 3000, np.arange(99, 3000, 100)
    path = sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")
    cut = sp.diags_array(np.isin(np.arange(n), gone) * 1.0)
    rest, optimum = sp.eye_array(n) - cut, -2 * np.cos(np.pi / 100)
    if form == "primal":
        problem = sd.Problem(path, [sp.eye_array(n), cut], [1, 0])
    else:
        across = path - rest @ path @ rest
        problem = sd.Problem.from_lmi([1, 1], across - path, [-rest, across], "max")
    result = sd.solve(problem, symmetry=False, sparsity=True)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, abs=1e-5))
    assert used_faces(result) and len(result.point.x.positions) < 10 * n


def test_rows_that_tie_entries_together_keep_the_data_sparse():
    # (e[i] - e[j])' X (e[i] - e[j]) = 0 for the two ends of a path closes it into a cycle.
    n = 401
    ends = sp.csr_array(np.eye(n)[:1] - np.eye(n)[-1:])
    path = sp.diags_array([-np.ones(n - 1)] * 2, offsets=[-1, 1])
    trace = sp.diags_array(np.r_[np.ones(n - 1), 0])
    problem = sd.Problem(path, [trace, ends.T @ ends], [1, 0])
    assert len(faces(problem).problem.support.positions) == 2 * (n - 1)
    result = sd.solve(problem, symmetry=False, sparsity=True)
    assert (result.status, result.value) == ("optimal", pytest.approx(-2, abs=1e-5))


@pytest.mark.parametrize(
    ("row", "b"),
    [(CORNER + 1e-6 * SWAP, 0), (np.diag([1, -1e-9]), 0), (CORNER, 1e-9), (SWAP, 0)],
)
def test_a_vector_that_holds_only_nearly_exposes_nothing(row, b):
    problem = sd.Problem(np.ones((2, 2)), [row, np.eye(2), SWAP + np.eye(2)], [b, 1, 1])
    assert exposed(problem, Exposing("primal", np.array([0]), -np.ones(1))) is None
    assert not faces(problem).changed


def test_a_false_exposing_vector_does_not_pass_the_check():
    problem = sd.Problem(np.diag([-1.0, 0]), [CORNER, np.eye(2)], [0, 1])
    claim = (Exposing("primal", np.array([0]), -np.ones(1)),)
    point = Point(np.array([0.0, 0, 1]), np.zeros(2), faces=claim)
    assert (
        check(problem, point).worst < 1e-12 < 0.1 < check(problem, replace(point, faces=())).worst
    )
    loose = sd.Problem(np.diag([-1.0, 0]), [CORNER - (np.eye(2) - CORNER) / 2, np.eye(2)], [0, 1])
    assert check(loose, point).dual > 0.1


def moment_relaxation(objective, constraints, order):
    """Lasserre's relaxation as an LMI, and its dual. A polynomial maps exponents to numbers."""
    count = len(next(iter(objective)))

    def monomials(degree):
        return [m for m in itertools.product(range(degree + 1), repeat=count) if sum(m) <= degree]

    names, F = monomials(2 * order), []
    for g in [{(0,) * count: 1}, *constraints]:
        basis = np.array(monomials(order - (max(map(sum, g)) + 1) // 2))
        sums = basis[:, None] + basis
        F.append([sum(v * np.all(sums + m == k, axis=2) for m, v in g.items()) for k in names])
    F0, *F = (list(blocks) for blocks in zip(*F, strict=True))
    c = [objective.get(m, 0) for m in names[1:]]
    return sd.Problem.from_lmi(c, [-block for block in F0], F), sd.Problem(F0, F, c)


@pytest.mark.parametrize("order", [2, 5])
def test_moment_relaxations_that_solvers_get_wrong(order):
    # Waki, Nakata and Muramatsu: every relaxation of min x, x >= 0, x**2 >= 1 has the value 0.
    moments, squares = moment_relaxation({(1,): 1}, [{(1,): 1}, {(2,): 1, (0,): -1}], order)
    assert fault(sd.solve(moments), 0.0) is None
    assert sd.solve(squares).value == pytest.approx(0, abs=1e-6)
    # Waki: every relaxation of min -x - y, x y <= 1/2, x >= 1/2, y >= 1/2 is unbounded.
    sides = [{(0, 0): 0.5, (1, 1): -1}, {(1, 0): 1, (0, 0): -0.5}, {(0, 1): 1, (0, 0): -0.5}]
    moments, squares = moment_relaxation({(1, 0): -1, (0, 1): -1}, sides, order)
    assert (sd.solve(moments).status, sd.solve(squares).status) == ("unbounded", "infeasible")


def test_a_problem_with_interior_points_has_no_face():
    for seed in range(10):
        problem = Planted.stated(planted(np.random.default_rng(seed)))[0]
        assert not any(faces(problem, side, thorough=True).changed for side in ("primal", "dual"))


@pytest.mark.parametrize("n", [300, 600, 900])
def test_a_large_row_of_rank_one_exposes_its_face(n):
    # The rounding in its least eigenvalue grows with the order.
    diagonal = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    problem = sd.Problem(sp.eye_array(n), [np.ones((n, n)), *diagonal], np.r_[0, np.ones(n)])
    assert faces(problem).problem.cones.size.tolist() == [n - 1]
