"""The linear algebra under CVXOPT, against its definition and against CVXOPT's own."""

import cvxopt
import numpy as np
import pytest
import scipy.sparse as sp

from symdss import Problem, read
from symdss.backends import Options, run
from symdss.backends.arrangement import arranged
from symdss.backends.builtin import dense, driver, kernels
from symdss.backends.builtin.scalings import Orthant, SecondOrder, Semidefinite, scalings
from symdss.backends.builtin.schur import Schur
from symdss.backends.builtin.terms import SparseBlock, as_terms
from symdss.core.check import check
from symdss.core.cones import Block, Cones
from symdss.core.problem import conic
from symdss.core.vectorize import to_matrix, to_vector
from tests.backends.planting import identity, pair, planted
from tests.support import symmetric

MIXED = [
    ("psd", 4),
    ("free", 2),
    ("soc", 3),
    ("nonnegative", 5),
    ("psd", 4),
    ("soc", 5),
    ("psd", 2),
]


def solved(problem, optimum=None):
    outcome = run("cvxopt", problem)
    assert outcome.point is not None, outcome.message
    found = check(problem, outcome.point)
    assert found.worst < 1e-6, outcome.message
    assert optimum is None or found.dual_value == pytest.approx(optimum, rel=1e-6, abs=1e-6)


def interior(w, rng):
    x = rng.standard_normal(w.shape)
    if isinstance(w, Semidefinite):
        return x @ x.swapaxes(1, 2) + np.eye(w.shape[-1])
    if isinstance(w, SecondOrder):
        x[:, 0] = np.linalg.norm(x, axis=1) + 0.1
        return x
    return np.exp(x)


def applied(w, x, transposed, inverse):
    x = x.copy()
    w.scale(x, transposed, inverse)
    return x


@pytest.mark.parametrize(
    ("kind", "shape"),
    [(Orthant, (4,)), (SecondOrder, (5,)), (Semidefinite, (3, 3)), (Semidefinite, (50, 50))],
)
def test_the_scaling_maps_both_iterates_to_one_point(kind, shape):
    rng, w = np.random.default_rng(0), kind(np.arange(2), 0, shape)
    for _ in range(3):
        s, z = interior(w, rng), interior(w, rng)
        w.move(applied(w, s, True, True), applied(w, z, False, False))
        assert np.allclose(applied(w, z, False, False), w.full_point(), atol=1e-9)
        assert np.allclose(applied(w, s, True, True), w.full_point(), atol=1e-9)
    x = s.copy()
    w.divide(x)
    w.multiply(x, w.full_point())
    assert np.allclose(x, s)


def test_iterates_far_from_the_central_path_are_still_diagonalised():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    S = Q * [1e-9, 1e-3, 1, 10] @ Q.T
    _, _, d = dense.simultaneous(S[None], S[None])
    assert np.sort(d[0]) == pytest.approx([1e-9, 1e-3, 1, 10], rel=1e-4)


def test_a_poor_eigenvalue_estimate_is_caught_before_a_step(monkeypatch):
    X = np.diag(np.linspace(-3, 1, 200))[None]
    assert dense.least_eigenvalue_estimate(X, safe=False) == pytest.approx(-3, rel=1e-2)
    monkeypatch.setattr(dense, "_lanczos", lambda X: -2.0)
    assert dense.least_eigenvalue_estimate(X, safe=True) == pytest.approx(-3)


def assorted(n, rng):
    """Single entries, Lyapunov matrices, outer products, the identity, and a dense matrix."""
    unit, matrices = np.eye(n), [np.eye(n), symmetric(rng, n), np.ones((n, n))]
    dynamics = rng.standard_normal((n, n))
    for k in range(n - 1):
        entry, v = np.outer(unit[k], unit[k + 1]), rng.standard_normal(n) * (unit[k] == 0)
        entry += entry.T
        matrices += [entry, -3 * np.diag(unit[k]), entry @ dynamics + dynamics.T @ entry]
        matrices += [(-1) ** k * np.outer(v, v), np.outer(v, v) + 1e-9 * np.diag(unit[k - 1])]
    return np.array(matrices)


def test_terms_add_up_to_their_matrices_and_are_few():
    matrices = assorted(12, np.random.default_rng(0))
    owner, U, V = as_terms(sp.csr_array(to_vector(matrices)), 12)
    halves = np.zeros_like(matrices)
    np.add.at(halves, owner, U.toarray()[:, :, None] * V.toarray()[:, None, :])
    assert np.allclose(halves + halves.swapaxes(1, 2), matrices, rtol=0, atol=1e-13)
    assert np.bincount(owner)[:8].tolist() == [12, 12, 1, 1, 1, 2, 1, 11]


@pytest.mark.parametrize("heavy", [0, 3, 40, 148])
def test_every_split_of_a_sparse_block_gives_the_same_numbers(heavy):
    rng = np.random.default_rng(1)
    matrices, P = assorted(30, rng), symmetric(rng, 30)
    block = SparseBlock(sp.csr_array(to_vector(matrices)), 30)
    block._heavy = heavy
    own = matrices[block.rows]
    assert np.allclose(block.schur(P), np.tensordot(own, P @ own @ P, [(1, 2), (1, 2)]))


@pytest.mark.parametrize(
    ("shape", "m", "density"),
    [
        (MIXED, 9, 1.0),
        (MIXED + [("psd", 4)] * 9 + [("soc", 3)] * 9, 30, 0.05),
        ([("psd", 60), ("psd", 60)], 200, 0.001),
        ([("psd", 50)], 20, 1.0),
        ([("soc", 300), ("nonnegative", 200)], 20, 0.05),
        ([("soc", 300)], 60, 1.0),
    ],
)
def test_the_schur_complement_is_its_definition(shape, m, density):
    problem = arranged(planted(shape, m, density=density)[0])[0]
    rng, found = np.random.default_rng(0), scalings(problem.cones)
    expected = np.zeros((m, m))
    for w in found:
        w.move(interior(w, rng), interior(w, rng))
        rows = (
            problem.A[:, problem.cones.coordinates(w.blocks)].toarray().reshape(m, w.shape[0], -1)
        )
        rows = to_matrix(rows, w.shape[-1]) if isinstance(w, Semidefinite) else rows
        scaled = np.array([applied(w, row, True, True).ravel() for row in rows])
        expected += scaled @ scaled.T
    assert np.allclose(Schur(problem, found)(), expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(12))
def test_random_products_of_cones(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["psd", "soc", "nonnegative"], 6)
    shape = [(str(kind), int(rng.integers(1, 8))) for kind in kinds] + [("free", 2)] * (seed % 2)
    solved(*planted(shape, 8, seed, density=0.7))


def chain(kind, size, count, width, free=0):
    """Each group of `width` rows joins two neighbouring blocks."""
    rng, shape = np.random.default_rng(0), [("free", free)] * bool(free) + [(kind, size)] * count
    (cones, x, z), dim = pair(shape, rng), Block(kind, size).dim
    links = sp.kron(sp.eye(count - 1, count) + sp.eye(count - 1, count, k=1), np.ones((width, dim)))
    A = sp.hstack([sp.eye(links.shape[0], free), links], format="csr")
    A.eliminate_zeros()
    A.data = rng.standard_normal(A.nnz)
    b, c = A @ (x + identity(shape)), z + identity(shape) + A.T @ rng.standard_normal(A.shape[0])
    return conic(c, A, b, cones)


@pytest.mark.parametrize(
    ("build", "storage"),
    [
        (("soc", 4, 600, 2), "csr_array"),
        (("psd", 3, 400, 3, 20), "csr_array"),
        (("psd", 14, 20, 60), "FrontalMatrix"),
    ],
)
def test_a_sparse_schur_complement_is_never_dense(build, storage):
    problem = arranged(chain(*build))[0]
    H = Schur(problem, scalings(problem.cones))()
    assert type(H).__name__ == storage
    solved(problem)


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


def test_our_kernels_take_the_steps_that_cvxopts_own_take(monkeypatch):
    problem, _ = planted(MIXED, 9)
    monkeypatch.setattr(driver, "_ITERATIONS", 4)
    monkeypatch.setattr(driver._Run, "_watch", lambda run, state: 1e-12)
    ours = driver.solve(problem, Options()).point
    monkeypatch.setattr(kernels, "KNOWN_VERSIONS", ())
    stock = driver.solve(problem, Options()).point
    assert check(problem, stock).worst > 1e-5  # still on the way
    assert np.allclose(ours.x, stock.x, atol=1e-9) and np.allclose(ours.y, stock.y, atol=1e-9)


def test_an_unknown_release_runs_on_its_own_kernels(monkeypatch):
    monkeypatch.setattr(cvxopt, "__version__", "9.0")
    monkeypatch.setattr(kernels, "with_kernels", None)
    solved(*planted(MIXED, 9))


def test_cvxopt_is_left_as_it_was():
    before = dict(vars(cvxopt.misc)), dict(vars(cvxopt.coneprog)), dict(cvxopt.solvers.options)
    driver.solve(planted(MIXED, 9)[0], Options())
    assert before == (vars(cvxopt.misc), vars(cvxopt.coneprog), cvxopt.solvers.options)


def test_the_best_iterate_survives_an_accuracy_out_of_reach():
    problem, _ = planted(MIXED, 9)
    assert check(problem, run("cvxopt", problem, Options(1e-30)).point).worst < 1e-9


def test_the_time_limit_leaves_a_point():
    outcome = driver.solve(planted(MIXED, 9)[0], Options(time_limit=1e-9))
    assert outcome.timed_out and outcome.point is not None


@pytest.mark.parametrize(
    ("name", "value"), [("control1", 17.78463), ("gpp100", -44.9435), ("arch0", 0.566517)]
)
def test_ill_conditioned_public_problems(corpus, name, value):
    problem = read(corpus / f"sdplib/{name}.dat-s")
    found = check(problem, run("cvxopt", problem).point)
    assert found.worst < 1e-6
    assert problem.sign * found.dual_value == pytest.approx(value, rel=1e-5)
