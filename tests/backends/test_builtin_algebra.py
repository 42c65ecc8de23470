"""The linear algebra of the builtin solver, against its definitions."""

import numpy as np
import pytest
import scipy.sparse as sp

from symdss.backends.arrangement import arranged
from symdss.backends.builtin import dense
from symdss.backends.builtin.factor import Factoriser, SparseLU
from symdss.backends.builtin.newton import Embedding, Iterate, Newton
from symdss.backends.builtin.pieces import find_pieces
from symdss.backends.builtin.scalings import SecondOrder, Semidefinite, scalings
from symdss.backends.builtin.schur import Schur
from symdss.backends.builtin.terms import SparseBlock, as_terms
from symdss.core.cones import SOC, Cones
from symdss.core.problem import conic, derived
from symdss.core.vectorize import to_vector
from tests.backends.planting import MIXED, chain, outer_approximation, planted
from tests.support import symmetric


def interior(w, rng):
    x = rng.standard_normal(w.point.view(float).shape).view(w.point.dtype)
    if isinstance(w, Semidefinite):
        return x @ dense.adjoint(x) / w.block.size + w.identity
    if isinstance(w, SecondOrder):
        x[:, 0] = np.linalg.norm(x, axis=1) + 0.1
        return x
    return np.exp(x)


@pytest.mark.parametrize("block", [*MIXED[2:], ("psd", 50), ("hermitian", 50)])
def test_the_scaling_maps_both_iterates_to_one_point(block):
    rng = np.random.default_rng(0)
    w = scalings(arranged(planted([block] * 2, 1)[0])[0])[0]
    for _ in range(3):
        matrix = np.array([w.scale(e).view(float).ravel() for e in np.eye(len(w.positions))[:40]])
        x, z = interior(w, rng), interior(w, rng)
        unscaled = w.unscale(x)
        assert np.allclose(unscaled[:40], matrix @ x.view(float).ravel())
        assert np.allclose(w.weigh(unscaled), w.unscale(w.scale(unscaled)))
        gap, probe = np.vdot(x, z), np.vdot(w.scale(unscaled), x)
        w.move(x, z)
        assert np.allclose(w.primal(), unscaled)
        assert np.vdot(w.point, w.point) == pytest.approx(gap)
        assert np.vdot(w.scale(unscaled), w.point) == pytest.approx(probe)


@pytest.mark.parametrize("eta", [1.0, 0.3])
def test_a_direction_solves_the_linearised_embedding(eta):
    problem, rng = arranged(planted(MIXED, 9)[0])[0], np.random.default_rng(0)
    data, (A, b, c) = Embedding(problem), (problem.A, problem.b, problem.c)
    for w in data.scalings:
        w.move(interior(w, rng), interior(w, rng))
    # A random z that scales to the point, found by least squares.
    G = np.array([data.scale(e) for e in np.eye(len(c))]).T
    z = np.linalg.lstsq(G, data.joined(w.point for w in data.scalings))[0]
    y, t = rng.standard_normal(9), G @ rng.standard_normal(len(c))
    at = Iterate(data, rng.standard_normal(2), y, z, 0.7)
    inverse = Factoriser(Schur(find_pieces(problem), data.scalings)).inverse()
    d = Newton(at, inverse, None).direction(eta, t, 0.2)
    dx, dz = data.unscale(d.free, d.x), d.slack
    assert np.allclose(G @ dz, d.z)
    assert np.allclose(A @ dx - d.tau * b, eta * (b - A @ at.x))
    assert np.allclose(A.T @ d.y + dz - d.tau * c, eta * at.rd)
    assert b @ d.y - c @ dx - d.kappa == pytest.approx(eta * (0.7 + c @ at.x - b @ y))
    assert np.allclose(d.x + d.z, t - at.point)
    assert d.kappa + 0.7 * d.tau == pytest.approx(0.2 - 0.7)


def test_iterates_far_from_the_central_path_are_still_diagonalised():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    S = Q * [1e-9, 1e-3, 1, 10] @ Q.T
    _, d = dense.simultaneous(S[None], S[None])
    assert np.sort(d[0]) == pytest.approx([1e-9, 1e-3, 1, 10], rel=1e-4)


def test_a_poor_eigenvalue_estimate_is_caught_before_a_step(monkeypatch):
    X = np.diag(np.linspace(-3, 1, 200))[None]
    assert -3.15 <= dense.least_eigenvalue(X, -1.0) <= -3
    assert dense.least_eigenvalue(X, -4.0) == -4
    monkeypatch.setattr(dense, "extreme_eigenvalues", lambda _: (-2.0, 1.0))
    assert dense.least_eigenvalue(X, -1.0) == pytest.approx(-3)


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


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("heavy", [0, 3, 40, 148])
def test_every_split_of_a_sparse_block_gives_the_same_numbers(heavy, degree):
    rng = np.random.default_rng(1)
    matrices, P = assorted(30, rng), symmetric(rng, 30)
    if degree == 2:
        phases, skew = np.exp(2j * np.pi * rng.random((148, 30))), rng.standard_normal((30, 30))
        matrices = matrices * phases[:, :, None] * phases[:, None, :].conj()
        P = P + 1j * (skew - skew.T)
    block = SparseBlock(sp.csr_array(to_vector(matrices, degree)), 30, degree)
    block._heavy = heavy
    own = matrices[block.rows]
    T = np.zeros((148, 148))
    for i, j, band in block.halves(P):
        T[i, j] += band
    assert np.allclose(T + T.T, np.tensordot(own.conj(), P @ own @ P, [(1, 2), (1, 2)]))


@pytest.mark.parametrize(
    ("shape", "m", "density"),
    [
        (MIXED, 9, 1.0),
        (MIXED + [("psd", 4)] * 9 + [("soc", 3)] * 9, 30, 0.05),
        ([("psd", 60), ("psd", 60)], 200, 0.001),
        ([("psd", 50)], 20, 1.0),
        ([("psd", 130)], 5, 1.0),
        ([("psd", 5), ("hermitian", 4)] * 8, 140, 0.9),
        ([("psd", 8), ("hermitian", 6)] * 9, 200, 0.03),
        ([("hermitian", 50)], 20, 1.0),
        ([("hermitian", 60)], 40, 0.0003),
        ([("soc", 300), ("nonnegative", 200)], 20, 0.05),
        ([("soc", 300)], 60, 1.0),
    ],
)
def test_the_factorisation_inverts_the_schur_complement(shape, m, density):
    problem, _ = planted(shape, m, density=density)
    inverts(derived(problem, A=problem.A + sp.eye_array(*problem.A.shape)))


def inverts(problem):
    pieces, rng = find_pieces(arranged(problem)[0]), np.random.default_rng(0)
    data, m = Embedding(pieces.problem), pieces.problem.constraints
    for w in data.scalings:
        w.move(interior(w, rng), interior(w, rng))
    schur = Schur(pieces, data.scalings)
    factoriser, sides = Factoriser(schur), rng.standard_normal(m + data.free)
    u = factoriser.inverse()(sides)
    z = data.At @ u[:m]
    x = data.weigh(z)
    x[: data.free] = u[m:]
    assert np.allclose(np.append(data.A @ x, z[: data.free]), sides, atol=1e-6)
    return schur, factoriser.matrix


@pytest.mark.parametrize(
    ("build", "sparse"),
    [
        (("soc", 4, 600, 2), True),
        (("psd", 3, 400, 3, 20), True),
        (("psd", 14, 20, 60), False),
        (("psd", 14, 20, 60, 20), False),
    ],
)
def test_a_sparse_schur_complement_is_never_dense(build, sparse):
    _, matrix = inverts(chain(*build))
    assert isinstance(matrix, SparseLU) if sparse else matrix.tree.sizes.max() < 400


def test_a_long_cone_leaves_the_schur_complement_sparse():
    A = sp.random_array((700, 900), density=0.002, random_state=0) + sp.eye_array(700, 900)
    schur, matrix = inverts(conic(np.ones(900), A, np.ones(700), Cones(SOC, [450, 450])))
    assert isinstance(matrix, SparseLU) and len(schur.border) == 4


@pytest.mark.parametrize(
    ("n", "cone", "rows", "entries"),
    [(30, "sdd", 8, 30), (24, "b3", 8, 48), (60, "b5", 450, 180), (14, "fw3", 8, 105)],
)
@pytest.mark.parametrize("field", [1, 1j])
def test_pieces_leave_one_unknown_for_each_entry_that_they_share(n, cone, rows, entries, field):
    problem = outer_approximation(n, cone, rows, field)
    weights = np.exp(np.random.default_rng(0).uniform(-3, 3, problem.constraints))
    schur, _ = inverts(derived(problem, A=sp.csr_array(problem.A * weights[:, None])))
    assert np.sum(~schur.free) <= rows + 20
    assert np.sum(schur.free) == (entries if field == 1 else 2 * entries - n)
