import itertools
import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.core import vectorize
from symdss.core.cones import PSD, SOC, Cones
from symdss.core.problem import conic
from tests.support import inner, least, symmetric

close = pytest.approx


def interior(n=6, m=5, seed=0, field="real", mask=1.0):
    """(C, A, b) for which X = I and Z = I are feasible, so that every bound is finite."""
    rng = np.random.default_rng(seed)
    A = [mask * symmetric(rng, n, field) for _ in range(m)]
    C = np.eye(n) + np.tensordot(rng.standard_normal(m), A, 1)
    return C, A, [np.trace(a).real for a in A]


def bound(problem, cone, side, **options):
    result = sd.solve(sd.approximate(problem, cone, side, **options), "clarabel")
    assert result.status in ("bound", "optimal"), result.message
    return getattr(result, side)


def pairs_of(parts):
    return [sorted([*p, *q]) for p, q in itertools.combinations(parts, 2)]


def by_definition(C, A, b, supports, side):
    """The bound from CVXPY, with X or Z diagonally dominant or a sum of PSD matrices."""
    cp = pytest.importorskip("cvxpy")
    n, shape = len(C), {"hermitian" if np.iscomplexobj(C) else "symmetric": True}
    real = cp.real if np.iscomplexobj(C) else lambda value: value
    if supports == "dd":
        M = cp.Variable((n, n), **shape)
        rules = [real(cp.diag(M)) >= cp.sum(cp.abs(cp.multiply(M, 1 - np.eye(n))), axis=1)]
    else:
        pieces = [cp.Variable((len(s), len(s)), **shape) for s in supports]
        M = sum(np.eye(n)[:, s] @ P @ np.eye(n)[s] for s, P in zip(supports, pieces, strict=True))
        rules = [P >> 0 for P in pieces]
    if side == "upper":
        rules += [real(cp.trace(a @ M)) == value for a, value in zip(A, b, strict=True)]
        return cp.Problem(cp.Minimize(real(cp.trace(C @ M))), rules).solve("CLARABEL")
    y = cp.Variable(len(b))
    rules.append(C - sum(y[k] * a for k, a in enumerate(A)) == M)
    return cp.Problem(cp.Maximize(np.array(b) @ y), rules).solve("CLARABEL")


OWN = [[0, 4], [2], [1, 3]]
DEFINITIONS = [
    ("dd", "dd"),
    ("sdd", pairs_of([[k] for k in range(5)])),
    ("fw3", [list(s) for s in itertools.combinations(range(5), 3)]),
    (sd.cones.block_factor_width(parts=3), pairs_of([[0, 1], [2, 3], [4]])),
    (sd.cones.block_factor_width(partition=OWN), pairs_of(OWN)),
]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize(("cone", "supports"), DEFINITIONS, ids=range(len(DEFINITIONS)))
def test_bounds_are_those_of_the_definition(cone, supports, field, side):
    data = interior(5, 6, field=field)
    expected = by_definition(*data, supports, side)
    assert bound(sd.Problem(*data), cone, side) == close(expected, abs=1e-5)


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("cone", ["dd", "sdd", "b2"])
def test_leaving_out_pairs_without_data_changes_no_bound(cone, side):
    mask = np.eye(8)
    for i, j in [(0, 1), (1, 2), (2, 5), (0, 5), (3, 4)]:  # rows 6 and 7 stand alone
        mask[i, j] = mask[j, i] = 1
    data = interior(8, 6, mask=mask)
    size = 2 if cone == "b2" else 1
    supports = "dd" if cone == "dd" else pairs_of(np.arange(8).reshape(-1, size).tolist())
    expected = by_definition(*data, supports, side)
    assert bound(sd.Problem(*data), cone, side) == close(expected, abs=1e-5)
    assert np.sum(sd.approximate(sd.Problem(*data), "sdd", side).problem.cones.kind == SOC) == 5


@pytest.mark.parametrize("seed", range(3))
def test_wider_cones_give_tighter_bounds_around_the_optimum(seed):
    problem = sd.Problem(*interior(12, 8, seed, ("real", "complex")[seed % 2]))
    optimum = sd.solve(problem, symmetry=False).value
    cones = ["diagonal", "dd", "sdd", "b2", "b4", "psd"]
    chain = [bound(problem, cone, "lower") for cone in cones] + [optimum]
    chain += [bound(problem, cone, "upper") for cone in cones[::-1]]
    assert np.all(np.isfinite(chain)) and np.all(np.diff(chain) > -1e-6)
    assert chain[4] < optimum - 1e-4 < optimum + 1e-4 < chain[-5]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cone", ["dd", "sdd"])
def test_cliques_tighten_x_and_by_proposition_1_leave_z_as_it_was(cone, seed):
    problem = sd.generators.block_arrow(3, 3, 2, 6, seed)
    upper, lower = (bound(problem, cone, side) for side in ("upper", "lower"))
    for form in ("grone", "agler"):
        split = sd.sparsify(problem, form=form)
        assert bound(split, cone, "upper") < upper - 1e-4
        assert bound(split, cone, "lower") == close(lower, abs=1e-6)


def test_the_certificates_lie_in_the_cone():
    C, A, b = interior()
    result = sd.solve(sd.approximate(sd.Problem(C, A, b), "dd", "both"))
    for matrix in (result.X[0], result.Z[0]):
        assert np.all(2 * np.diag(matrix) >= np.abs(matrix).sum(axis=1) - 1e-7)
    assert [inner(a, result.X[0]) for a in A] == close(b)
    assert (inner(C, result.X[0]), result.y @ b) == close((result.upper, result.lower))


def test_bounds_are_in_the_users_sense():
    C, A, b = interior()
    lower, upper = (bound(sd.Problem(C, A, b), "sdd", side) for side in ("lower", "upper"))
    negated = [-a for a in A]
    for problem, expected in [
        (sd.Problem(-C, A, b, "max", offset=2), (2 - upper, 2 - lower)),
        (sd.Problem.from_lmi(-np.array(b), -C, negated), (-upper, -lower)),
        (sd.Problem.from_lmi(b, -C, negated, "max"), (lower, upper)),
    ]:
        result = sd.solve(sd.approximate(problem, "sdd", "both"))
        assert (result.lower, result.upper) == close(expected, abs=1e-6)
        assert result.value == (result.upper if problem.sense == "min" else result.lower)


def test_theta_prime_of_the_pentagon_with_its_signs():
    edges = [np.zeros((5, 5)) for _ in range(5)]
    for k, edge in enumerate(edges):
        edge[k, k - 1] = edge[k - 1, k] = 1
    problem = sd.Problem(np.ones((5, 5)), [np.eye(5), *edges], [1] + [0] * 5, "max", True)
    result = sd.solve(sd.approximate(problem, "sdd", "both"))
    assert result.lower == close(2) and math.sqrt(5) < result.upper < 5
    assert result.X[0].min() > -1e-7 and least(result.Z[0] - result.N[0]) > -1e-7


def test_signs_bind_in_a_doubly_nonnegative_block():
    problem = sd.Problem(np.ones((3, 3)), [np.eye(3)], [1], nonnegative=True)
    result = sd.solve(sd.approximate(problem, "dd", "both"), refine=2)
    assert (result.status, result.value) == ("optimal", close(1))


@pytest.mark.parametrize("cone", ["dd", "sdd", "fw3"])
def test_quaternion_blocks(cone):
    # The least eigenvalue: its relaxation by principal submatrices is the least of theirs.
    c = np.random.default_rng(0).standard_normal(vectorize.dimension(4, 4))
    problem = conic(c, vectorize.to_vector(np.eye(8), 4)[None], [1], Cones(PSD, 4, 4, 3))
    C = vectorize.to_matrix(c, 4, 4)
    sets = itertools.combinations(np.arange(8).reshape(4, 2), 3 if cone == "fw3" else 2)
    parts = [C[np.ix_(np.ravel(s), np.ravel(s))] for s in sets]
    if cone == "dd":
        pairs = [np.trace(p).real / 4 - np.linalg.norm(p[0, 2:]) for p in parts]
        expected = min(*pairs, *np.diag(C).real)
    else:
        expected = min(map(least, parts))
    assert bound(problem, cone, "upper") == close(expected, abs=1e-6)
    assert all(b.multiplicity == 3 for b in sd.approximate(problem, cone).blocks)
    result = sd.solve(sd.approximate(problem, cone, "both"), refine=15)
    assert (result.lower, result.upper) == close((least(C), least(C)), abs=1e-4)


def three_blocks():
    sizes = (3, 7, 11)
    C = [np.ones((n, n)) for n in sizes]
    return sd.Problem([*C, np.ones(2)], [[*map(np.eye, sizes), np.ones(2)]], [1])


@pytest.mark.parametrize(
    ("cone", "threshold", "orders"),
    [
        ("b3", 0, [3, 7, 7, 7, 8]),
        ("b2", 7, [3, 7] + [4] * 6 + [5] * 4),
        ("sdd", 3, [3]),
        (["dd", "psd", "diagonal"], 0, [7]),
        (lambda size: "psd" if size <= 7 else "dd", 0, [3, 7]),
        (lambda block: "psd" if block.size > 7 and block.field == "real" else "dd", 3, [3, 11]),
    ],
)
def test_a_cone_for_each_block(cone, threshold, orders):
    reduced = sd.approximate(three_blocks(), cone, "upper", threshold)
    assert sorted(block.size for block in reduced.blocks) == sorted(orders)


def test_dd_is_a_linear_program():
    for side in ("upper", "lower"):
        kinds = {block.kind for block in sd.approximate(three_blocks(), "dd", side).problem.cones}
        assert kinds == {"nonnegative"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cone": "b0"}, "'b0'"),
        ({"cone": None}, "choose from"),
        ({"cone": ["dd"]}, "1 cones for 3"),
        ({"cone": ["dd", "dd", "x"]}, r"cone\[2\]"),
        ({"cone": lambda size: 4}, "function gives for block 0"),
        ({"cone": sd.cones.sdd.dual}, "dual cone"),
        ({"cone": sd.cones.block_factor_width(partition=[1, 1, 1])}, "3 rows"),
        ({"cone": "auto"}, "solve"),
        ({"bound": "above"}, "bound must be"),
        ({"psd_up_to": -1}, "psd_up_to"),
        ({"fill": "zero"}, "needs one"),
        ({"covers": []}, "no option"),
        ({"cover": [[0, 1, 2]]}, "dict by block"),
        ({"cover": {3: [[0, 1]]}}, "not a PSD block"),
        ({"cover": {0: [[0, 1], [1, 2]]}}, r"entry \(0, 2\)"),
        ({"cover": {0: [[0, 3]]}}, "outside"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(sd.InputError, match=words):
        sd.approximate(three_blocks(), **options)


def test_an_explosive_request_is_refused_with_its_count():
    with pytest.raises(sd.LimitError, match=str(math.comb(200, 10))):
        sd.approximate(sd.generators.banded(200), "fw10")


def test_a_huge_sparse_block_stays_sparse():
    problem = sd.generators.banded(20_000, 2)
    tracemalloc.start()
    reduced = sd.approximate(problem, "sdd", "both")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(reduced.problem.cones) == len(reduced.opposite.problem.cones) == 39_997
    assert peak < 2e8


def test_on_a_tree_the_sdd_relaxation_is_shown_optimal():
    weights = np.random.default_rng(0).standard_normal(1499)
    A = [sp.coo_array(([1.0], ([k], [k])), (1500, 1500)) for k in range(1500)]
    problem = sd.Problem(sp.diags_array([weights, weights], offsets=[-1, 1]), A, np.ones(1500))
    optimum = -2 * np.abs(weights).sum()
    result = sd.solve(sd.approximate(problem, "sdd", "lower"), "clarabel")
    assert (result.status, result.value) == ("optimal", close(optimum))
    assert optimum < bound(problem, "sdd", "upper") < 0.5 * optimum


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_cliques_may_follow_an_approximation(side):
    mask = np.abs(np.subtract.outer(*[np.arange(8)] * 2)) < 2
    (C, A, b), (D, B, d) = interior(8, mask=mask), interior(8, seed=1, mask=mask)
    problem = sd.Problem([C, D], [[a, None] for a in A] + [[None, a] for a in B], b + d)
    reduced = sd.approximate(problem, [sd.cones.block_factor_width(parts=3), "psd"], side)
    expected = getattr(sd.solve(reduced), side)
    assert getattr(sd.solve(sd.sparsify(reduced)), side) == close(expected, abs=1e-6)


def cycle(n, weights):
    """A cost on the edges of a cycle, over the matrices with a unit diagonal."""
    C = np.roll(np.diag(weights), 1, axis=1)
    cover = [[k, (k + 1) % n] for k in range(n)]
    return sd.Problem((C + C.T) / 2, [np.diag(e) for e in np.eye(n)], np.ones(n)), cover


@pytest.mark.parametrize("cone", ["dd", "sdd"])
@pytest.mark.parametrize("side", ["upper", "lower"])
def test_proposition_1_on_a_cover_that_is_not_chordal(cone, side):
    cover = [[0, 1, 2], [2, 3], [3, 4, 5], [0, 5]]
    mask = np.zeros((6, 6))
    for rows in cover:
        mask[np.ix_(rows, rows)] = 1
    problem = sd.Problem(*interior(mask=mask))
    assert bound(problem, cone, side, cover=cover) == close(bound(problem, cone, side), abs=1e-6)
    reduced = sd.approximate(problem, ["psd", "psd", "dd", "psd"], side, cover=cover)
    assert [block.size for block in reduced.blocks] == [3, 2, 2]


def test_a_chordal_cover_gives_what_its_cliques_give():
    problem = sd.generators.block_arrow(3, 3, 2, 6)
    cover = [[k, k + 1, k + 2, 9, 10] for k in (0, 3, 6)]
    free = bound(problem, "sdd", "upper", cover=cover)
    assert free == close(bound(sd.sparsify(problem), "sdd", "upper"), abs=1e-6)
    zero = bound(problem, "sdd", "upper", cover=cover, fill="zero")
    assert zero == close(bound(problem, "sdd", "upper"), abs=1e-6)


def test_psd_edges_of_a_cycle_bound_only_if_they_can_be_completed():
    # On an even cycle every edge can be -1. On an odd one that would give -5, below the optimum.
    problem, cover = cycle(6, np.ones(6))
    result = sd.solve(sd.approximate(problem, "psd", "upper", cover=cover, fill="free"))
    assert (result.status, result.value) == ("optimal", close(-6))
    assert least(result.X[0]) > -1e-6
    problem, cover = cycle(5, np.ones(5))
    result = sd.solve(sd.approximate(problem, "psd", "upper", cover=cover, fill="free"), "clarabel")
    assert (result.status, result.upper) == ("bound", math.inf)
    assert "completion" in result.message
    result = sd.solve(sd.approximate(problem, "psd", "both", cover=cover))
    assert (result.lower, result.upper) == close((-5, -2.5))


def test_parts_from_the_data_find_planted_clusters():
    # Four clusters in a shuffled order, with nothing between them: their parts lose nothing.
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.repeat(np.arange(4), 4))
    G = rng.uniform(1, 2, (16, 16)) * rng.choice([-1, 1], (16, 16))
    C = (np.triu(G) + np.triu(G, 1).T) * (cluster == cluster[:, None])
    problem = sd.Problem(C, [np.eye(16)], [1])
    coupled = sd.approximate(problem, "c4", "both")
    assert [block.size for block in coupled.blocks] == [4] * 4
    assert sd.solve(coupled).value == pytest.approx(np.linalg.eigvalsh(C)[0])
    assert sd.solve(sd.approximate(problem, "b4", "both")).gap > 0.01
    with pytest.raises(sd.InputError, match="takes its parts from a problem"):
        sd.cones.named("c4")


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("seed", range(1, 5))
def test_refinement_goes_on_until_an_optimal_side_has_its_multiplier(degree, seed):
    # The lower bound is the least eigenvalue after one round, but its X is not yet PSD.
    c = np.random.default_rng(seed).standard_normal(vectorize.dimension(4, degree))
    trace = vectorize.to_vector(np.eye(8 if degree == 4 else 4), degree)
    problem = conic(c, trace[None], [1], Cones(PSD, 4, degree))
    result = sd.solve(sd.approximate(problem, "dd", "lower"), refine=6)
    assert result.status == "optimal"
    assert result.value == close(least(vectorize.to_matrix(c, 4, degree)), abs=1e-5)
