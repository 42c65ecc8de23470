"""A model gets the blocks of the same problem given as arrays."""

import itertools

import networkx as nx
import numpy as np
import picos as pc
import pytest

import symdss as sd
from symdss import deadline
from symdss.modeling.importers.picos_import import from_picos
from tests.modeling import test_cvxpy, test_picos
from tests.support import symmetric

cp, from_cvxpy = test_cvxpy.cp, test_cvxpy.from_cvxpy

GRAPHS = {
    "petersen": nx.petersen_graph(),
    "dense": nx.complement(nx.cycle_graph(9)),
    "lollipop": nx.lollipop_graph(4, 5),
}
SPELLINGS = ["declared", "declared twice", "symmetric", "square", "square tied", "picos"]


def unit(n, i, j):
    E = np.zeros((n, n))
    E[i, j] = E[j, i] = 1
    return E


def matrix_variable(spelling, n):
    if spelling == "picos":
        X = pc.SymmetricVariable("X", n)
    else:
        X = cp.Variable((n, n), PSD="declared" in spelling, symmetric=spelling == "symmetric")
    return X, [X >> 0] * (spelling != "declared") + ([X == X.T] if "tied" in spelling else [])


def theta(graph, spelling, prime=False):
    """The model, and the same as arrays."""
    n, adjacency = len(graph), nx.to_numpy_array(graph, range(len(graph)))
    A = [np.eye(n)] + [unit(n, i, j) for i, j in graph.edges]
    arrays = sd.Problem(np.ones((n, n)), A, np.eye(len(A))[0], "max", nonnegative=prime)
    X, constraints = matrix_variable(spelling, n)
    constraints += [X >= 0] if prime else []
    if spelling == "picos":
        constraints += [pc.trace(X) == 1] + [X[i, j] == 0 for i, j in graph.edges]
        return test_picos.problem("max", pc.sum(X), constraints), arrays
    constraints += [cp.trace(X) == 1, cp.multiply(adjacency, X) == 0]
    return cp.Problem(cp.Maximize(cp.sum(X)), constraints), arrays


def theta_prime(graph, spelling):
    return theta(graph, spelling, prime=True)


def max_cut(graph, spelling):
    n, L = len(graph), nx.laplacian_matrix(graph, range(len(graph))).toarray() / 4
    arrays = sd.Problem(L, [unit(n, i, i) for i in range(n)], np.ones(n), "max")
    X, constraints = matrix_variable(spelling, n)
    if spelling == "picos":
        return test_picos.problem("max", L | X, [*constraints, pc.maindiag(X) == 1]), arrays
    return cp.Problem(cp.Maximize(cp.trace(L @ X)), [*constraints, cp.diag(X) == 1]), arrays


def shapes(reduced):
    return sorted((b.size, b.field, b.multiplicity, b.nonnegative) for b in reduced.blocks)


def same_blocks(model, arrays):
    for verb in (sd.symmetrize, sd.sparsify, lambda p: sd.sparsify(sd.symmetrize(p))):
        assert shapes(verb(model)) == shapes(verb(arrays))
    result = sd.solve(sd.sparsify(sd.symmetrize(model)))
    assert result.status == model.status == "optimal"
    assert model.value == pytest.approx(sd.solve(arrays).value, rel=1e-5, abs=1e-5)


def imported(model):
    return (from_picos if isinstance(model, pc.Problem) else from_cvxpy)(model).problem


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("family", [theta, theta_prime, max_cut])
def test_graph_models_get_the_blocks_of_the_array_form(family, graph, spelling):
    model, arrays = family(GRAPHS[graph], spelling)
    problem = imported(model)
    assert (problem.cones, problem.form) == (arrays.cones, "primal")
    assert problem.constraints == arrays.constraints or "square" in spelling
    same_blocks(model, arrays)


@pytest.mark.parametrize("spelling", ["symmetric", "square", "picos"])
@pytest.mark.parametrize("family", [theta, max_cut])
def test_graph_models_get_the_duals_of_the_own_solver(family, spelling):
    library = test_picos if spelling == "picos" else test_cvxpy
    library.agree(family(nx.cycle_graph(5), spelling)[0])


def schrijver_graph():
    """Words of six bits and even weight at distance two: theta is 16/3, but theta' is 4."""
    words = [w for w in range(64) if w.bit_count() % 2 == 0]
    pairs = itertools.combinations(range(32), 2)
    graph = nx.empty_graph(32)
    graph.add_edges_from((i, j) for i, j in pairs if (words[i] ^ words[j]).bit_count() == 2)
    return graph


@pytest.mark.parametrize("spelling", ["symmetric", "square", "square tied", "picos"])
def test_the_duals_of_theta_prime_prove_its_value(spelling):
    # On an edge the two multipliers are not unique, so they are held to the dual problem.
    graph = schrijver_graph()
    model, _ = theta_prime(graph, spelling)
    assert sd.solve(model).value == pytest.approx(4, abs=1e-5)
    if spelling == "picos":
        Z, N, t, *edges = (pc.Constant(c.dual).np for c in model.constraints.values())
        t, Y = (
            -t,
            -sum(y * unit(32, i, j) / 2 for y, (i, j) in zip(edges, graph.edges, strict=True)),
        )
    else:
        Z, *tie, N, t, Y = (c.dual_value for c in model.constraints)
        Y = Y * nx.to_numpy_array(graph) + sum(K - K.T for K in tie)
    assert t == pytest.approx(4, abs=1e-5)
    assert np.linalg.eigvalsh(Z)[0] > -1e-5 and N.min() > -1e-6
    assert np.allclose(t * np.eye(32) + Y - 1, Z + N, atol=1e-5)


def test_signs_on_the_entries_that_are_not_fixed_suffice():
    graph, X = schrijver_graph(), cp.Variable((32, 32), symmetric=True)
    edges = np.triu(nx.to_numpy_array(graph)) > 0
    others = np.triu(~edges, 1)
    constraints = [X >> 0, cp.trace(X) == 1, X[edges] == 0, X[others] >= 0]
    model = cp.Problem(cp.Maximize(cp.sum(X)), constraints)
    assert imported(model).cones == theta_prime(graph, "declared")[1].cones
    assert sd.solve(model).value == pytest.approx(4, abs=1e-5)
    Z, t, y, signs = (c.dual_value for c in constraints)
    Y = np.zeros((32, 32))
    Y[edges], Y[others] = y / 2, -signs / 2
    assert np.allclose(t * np.eye(32) + Y + Y.T - 1, Z, atol=1e-5) and signs.min() > -1e-6


@pytest.mark.parametrize("signs", ["all", "some", "shifted", "negative"])
def test_entrywise_bounds(signs):
    rng, X = np.random.default_rng(3), cp.Variable((4, 4), symmetric=True)
    rule = {
        "all": X >= 0,
        "some": X[0] >= 0,
        "shifted": X >= -0.1,
        "negative": X - 2 * cp.diag(cp.diag(X)) <= 0,
    }
    cost = cp.Minimize(cp.trace(symmetric(rng, 4) @ X))
    model = cp.Problem(cost, [X >> 0, cp.diag(X) == 1, rule[signs]])
    assert test_cvxpy.agree(model).problem.cones[0].nonnegative == (signs == "all")


def partial_transpose(matrix, d):
    return matrix.reshape(d, d, d, d).transpose(0, 3, 2, 1).reshape(d * d, d * d)


def ppt(W, d, library, negativity=0.0):
    """The largest expectation of W in a state with a positive partial transpose."""
    n = d * d
    basis = [unit(n, i, j) + 0j for i in range(n) for j in range(i + 1)]
    basis += [1j * (np.triu(E) - np.tril(E)) for E in basis if not E.trace()]
    A = [[np.eye(n), None]] + [[partial_transpose(E, d), -E] for E in basis]
    arrays = sd.Problem([W, np.zeros((n, n))], A, np.eye(len(A))[0], "max")
    floor = -negativity * np.eye(n)
    if library is test_picos:
        rho = pc.HermitianVariable("rho", n)
        constraints = [rho >> 0, rho.partial_transpose(1, d) >> floor, pc.trace(rho) == 1]
        return test_picos.problem("max", (W | rho).real, constraints), arrays
    rho = cp.Variable((n, n), hermitian=True)
    constraints = [rho >> 0, cp.partial_transpose(rho, (d, d), 1) >> floor, cp.trace(rho) == 1]
    return cp.Problem(cp.Maximize(cp.real(cp.trace(W @ rho))), constraints), arrays


@pytest.mark.parametrize("library", [test_cvxpy, test_picos])
@pytest.mark.parametrize("witness", ["random", "bell", "phases"])
def test_partial_transpose(witness, library):
    d = 2 if witness == "random" else 3
    state = np.diag(np.exp(1j * np.arange(d) * (witness == "phases"))).ravel()
    W = np.outer(state, state.conj()) / d
    if witness == "random":
        W = W + symmetric(np.random.default_rng(0), 4, "complex") / 10
    model, arrays = ppt(W, d, library)
    assert [(b.size, b.field) for b in imported(model).cones if b.kind == "psd"] == [
        (d * d, "complex")
    ] * 2
    same_blocks(model, arrays)
    assert witness == "random" or model.value == pytest.approx(1 / d, abs=1e-5)
    # At a pure product state the duals are not unique, so they are held to the dual problem.
    *_, Z, Y, t = library.snapshot(model)
    Z, Y, t = (Z.conj(), Y.conj(), -t) if library is test_picos else (Z, Y, t)
    assert np.allclose(t * np.eye(d * d) - W, Z + partial_transpose(Y, d), atol=1e-5)
    assert min(np.linalg.eigvalsh([Z, Y]).ravel()) > -1e-5
    assert t == pytest.approx(model.value, abs=1e-5)
    if witness == "random":
        library.agree(ppt(W, d, library, negativity=0.3)[0])


def test_the_example():
    from examples import ppt_fidelity

    assert ppt_fidelity.main(3) == pytest.approx(1 / 3, abs=1e-6)


def test_a_hermitian_variable_declared_psd_is_one_block():
    try:
        X = cp.Variable((3, 3), complex=True, PSD=True)
    except ValueError:
        pytest.skip("this version of CVXPY allows one attribute only")
    C = symmetric(np.random.default_rng(0), 3, "complex")
    result = sd.solve(cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [cp.trace(X) == 1]))
    assert [(b.size, b.field) for b in result.problem.cones] == [(3, "complex")]
    assert result.value == pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-5)


def test_a_hermitian_variable_under_real_data_is_real():
    X, C = cp.Variable((3, 3), hermitian=True), symmetric(np.random.default_rng(0), 3)
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.diag(X) == 1])
    assert test_cvxpy.agree(model).problem.cones[0].field == "real"


@pytest.mark.parametrize("spelling", ["direct", "named", "picos"])
def test_an_lmi_keeps_its_sparsity(spelling):
    rng, n = np.random.default_rng(1), 12
    band = np.abs(np.subtract.outer(range(n), range(n))) <= 1
    F = [np.eye(n)] + [symmetric(rng, n) * band for _ in range(2)]
    F0 = symmetric(rng, n) * band
    arrays = sd.Problem.from_lmi([1, 0, 0], F0, F)
    if spelling == "picos":
        x = pc.RealVariable("x", 3)
        lmi = pc.sum([x[k] * pc.Constant(F[k]) for k in range(3)]) >> pc.Constant(F0)
        model = test_picos.problem("min", x[0], [lmi])
    else:
        x, Z = cp.Variable(3), cp.Variable((n, n), PSD=True)
        matrix = sum(x[k] * F[k] for k in range(3)) - F0
        model = cp.Problem(
            cp.Minimize(x[0]), [matrix >> 0 if spelling == "direct" else matrix == Z]
        )
    problem = imported(model)
    assert (problem.form, problem.constraints, problem.cones) == ("dual", 3, arrays.cones)
    assert [b.size for b in sd.sparsify(model).blocks] == [2] * (n - 1)
    same_blocks(model, arrays)


def test_a_mixed_model_gets_the_smaller_form():
    rng, X, y = np.random.default_rng(2), cp.Variable((4, 4), PSD=True), cp.Variable()
    cost = cp.Minimize(cp.trace(symmetric(rng, 4) @ X) + y)
    forms = []
    for n in (2, 6):
        lmi = y * np.eye(n) + X[0, 1] * symmetric(rng, n) >> symmetric(rng, n)
        problem = test_cvxpy.agree(cp.Problem(cost, [cp.trace(X) == 1, lmi])).problem
        forms.append((problem.form, problem.constraints))
    assert forms[0] == ("primal", 4) and forms[1] in [("dual", 10), ("dual", 11)]


def test_a_bordered_matrix_is_one_variable():
    n = 8
    X, x = cp.Variable((n, n), symmetric=True), cp.Variable((n, 1))
    constraints = [X >= 0, x >= 0, cp.diag(X) == x[:, 0], cp.diag(X, 1) == 0]
    constraints.append(cp.bmat([[np.ones((1, 1)), x.T], [x, X]]) >> 0)
    result = sd.solve(cp.Problem(cp.Maximize(cp.sum(x)), constraints))
    assert [(b.size, b.nonnegative) for b in result.problem.cones] == [(n + 1, True)]
    assert result.value == pytest.approx(n / 2, abs=1e-5)  # a path is perfect


def test_a_real_lmi_that_looks_like_an_embedding_stays_real():
    x, J = cp.Variable(), np.kron([[0, -1], [1, 0]], [[0, -1], [1, 0]])
    model = cp.Problem(cp.Maximize(x), [np.eye(4) >> x * J])
    assert [(b.size, b.field) for b in imported(model).cones] == [(4, "real")]


@pytest.mark.parametrize("library", [test_cvxpy, test_picos])
def test_a_group_acts_on_the_blocks_in_the_documented_order(library):
    L = nx.laplacian_matrix(nx.cycle_graph(5)).toarray()
    D = np.diag([1.0, 2.0]) + 0.5j * np.array([[0, 1], [-1, 0]])
    if library is test_picos:
        X, H = pc.SymmetricVariable("X", 5), pc.HermitianVariable("H", 2)
        constraints = [H >> 0, X >> 0, pc.maindiag(X) == 1, pc.trace(H) == 1]
        model = test_picos.problem("max", (L | X) + (D | H).real, constraints)
        turn = [0, 1, 3, 4, 5, 6, 2]
    else:
        X, H = cp.Variable((5, 5), PSD=True), cp.Variable((2, 2), hermitian=True)
        cost = cp.real(cp.trace(D @ H)) + cp.trace(L @ X)
        model = cp.Problem(cp.Maximize(cost), [H >> 0, cp.diag(X) == 1, cp.trace(H) == 1])
        turn = [1, 2, 3, 4, 0, 5, 6]
    result = sd.solve(sd.symmetrize(model, group=[turn]))
    assert max(result.blocks) <= 2
    optimum = 5 * np.linalg.eigvalsh(L)[-1] + np.linalg.eigvalsh(D)[-1]
    assert model.value == pytest.approx(optimum, abs=1e-4)
    if library is test_picos:
        solution = model.solve(ad_hoc_solver=sd.PicosSolver.using(group=[turn]))
        assert max(solution.info["result"].blocks) <= 2
    else:
        model.solve(solver=sd.CvxpySolver(group=[turn]))
        assert max(model.solver_stats.extra_stats["blocks"]) <= 2


@pytest.mark.parametrize("rays", [False, True])
def test_the_answer_is_checked_on_the_models_own_data(rays):
    X = cp.Variable((2, 2), PSD=True)
    model = cp.Problem(cp.Minimize(X[0, 1]), [cp.trace(X) == 1])
    other = cp.Problem(cp.Minimize(X[0, 1]), [cp.trace(X) == (-1 if rays else 2)])
    wrong, right = sd.solve(imported(other)), from_cvxpy(model)
    right._compiled.form.problem = wrong.problem  # as if the import had gone wrong
    assert right.finish(wrong).status == ("failed" if rays else "inaccurate")
    assert model.status not in ("optimal", "infeasible")


@pytest.mark.parametrize("library", [test_cvxpy, test_picos])
def test_an_equation_does_not_hide_the_symmetric_subspace(library):
    """Two qubits with a PPT extension are separable, so their fidelity is at most 1/2."""
    rows = np.arange(16).reshape(2, 2, 2, 2)
    orders = itertools.permutations((1, 2, 3))
    P = sum(np.eye(16)[rows.transpose(0, *order).ravel()] for order in orders) / 6
    state = np.kron(np.eye(2), np.linalg.eigh(symmetric(np.random.default_rng(0), 2, "complex"))[1])
    state = state @ np.eye(2).ravel()
    W = np.kron(np.outer(state, state.conj()) / 2, np.eye(4))
    if library is test_picos:
        X, P = pc.HermitianVariable("X", 16), pc.Constant(P)
        rules = [X.partial_transpose(k, 2) >> 0 for k in (0, 3)]
        rules += [X >> 0, pc.trace(X) == 1, P * X * P == X]
        model = test_picos.problem("max", (W | X).real, rules)
    else:
        X = cp.Variable((16, 16), hermitian=True)
        rules = [cp.partial_transpose(X, [2] * 4, k) >> 0 for k in (0, 3)]
        rules += [X >> 0, cp.trace(X) == 1, P @ X @ P == X]
        model = cp.Problem(cp.Maximize(cp.real(cp.trace(W @ X))), rules)
    assert [block.size for block in imported(model).cones if block.kind == "psd"] == [16] * 3
    reduced = sd.symmetrize(model)
    assert max(block.size for block in reduced.blocks) <= 12
    for source in (reduced, model):
        assert sd.solve(source).status == "optimal"
        assert model.value == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("blocks", [1, 2])
def test_an_equation_does_not_hide_the_blocks_of_a_commutant(blocks):
    rng, X = np.random.default_rng(0), cp.Variable((8, 8), hermitian=True)
    u = np.linalg.eigh(symmetric(rng, 4, "complex"))[1]
    U, C = np.kron(u, np.eye(2)), symmetric(rng, 8, "complex")
    rules = [X >> 0, cp.trace(X) == 1, U @ X @ U.conj().T == X]
    rules += [cp.partial_transpose(X, (4, 2), 1) >> 0] * (blocks - 1)
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), rules)
    reduced = sd.symmetrize(model)
    assert max(block.size for block in reduced.blocks) <= 2
    parts = [np.kron(v[:, None], np.eye(2)) for v in np.linalg.eig(u)[1].T]
    least = min(np.linalg.eigvalsh(V.conj().T @ C @ V)[0] for V in parts)
    assert sd.solve(reduced).value == pytest.approx(least, abs=1e-5)


def test_the_import_stops_at_the_deadline():
    model, _ = theta(GRAPHS["petersen"], "declared")
    with deadline.within(0):
        unfinished = from_cvxpy(model)
    assert (unfinished.problem.form, imported(model).form) == ("dual", "primal")
    assert sd.solve(unfinished).value == pytest.approx(4, abs=1e-5)
