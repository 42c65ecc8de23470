import numpy as np
import pytest
from scipy.linalg import block_diag

from symdss.core import vectorize
from symdss.core.check import check
from symdss.core.cones import PSD, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, conic
from symdss.errors import InputError
from symdss.modeling.library.generators import banded, block_arrow
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.solve import solve
from symdss.reductions.sparsify import analyze, sparsify, split_components
from tests.support import inner, symmetric, verify

FORMS = ["grone", "agler"]


def cycle(n):
    half = np.roll(np.eye(n), 1, axis=0)
    return half + half.T


def sparse_data(masks, seed=0, field="real", m=4):
    """(C, A, b) on the given patterns, strictly feasible on both sides."""
    rng = np.random.default_rng(seed)

    def draw():
        return [symmetric(rng, len(k), field) * ((k + np.eye(len(k))) != 0) for k in masks]

    identity = [np.eye(len(mask)) for mask in masks]
    A = [identity] + [draw() for _ in range(m - 1)]
    return draw(), A, np.array([inner(row, identity) for row in A])


def random_mask(n, seed):
    half = np.triu(np.random.default_rng(seed).random((n, n)) < 2.2 / n, 1)
    return 1.0 * (half | half.T)


def sizes(reduction):
    cones = reduction.problem.cones
    return sorted(cones.size[cones.psd].tolist())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("merge", [None, "parent-child", "clique-graph"])
def test_the_lifted_pair_is_optimal(form, field, merge):
    C, A, b = sparse_data([random_mask(14, 1), np.ones((3, 3)), cycle(9)], field=field)
    C, A = [*C, np.ones(2)], [[*row, np.full(2, 0.1)] for row in A]
    reduced = Reduced(Problem(C, A, b, "max")).then(sparsify, form=form, merge=merge)
    assert len(sizes(reduced)) > 3
    verify(solve(reduced), C, A, b, "max")


@pytest.mark.parametrize("form", FORMS)
def test_max_cut_on_an_odd_cycle_has_its_closed_form(form):
    n = 11
    units = [np.diag(row) for row in np.eye(n)]
    problem = Problem((2 * np.eye(n) - cycle(n)) / 4, units, np.ones(n), "max", offset=3.0)
    reduced = Reduced(problem).then(sparsify, form=form)
    assert sizes(reduced) == [3] * (n - 2)
    assert solve(reduced).value == pytest.approx(3 + n * (1 + np.cos(np.pi / n)) / 2, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_an_lmi_with_equality_and_second_order_blocks(form):
    # min t with t I - M PSD, s = t and |s| <= 10.
    M = cycle(8) + np.diag(np.arange(8.0) / 4)
    F0 = [np.zeros(1), M, np.array([-10.0, 0])]
    F = [[np.ones(1), np.eye(8), None], [-np.ones(1), None, np.array([0, 1.0])]]
    problem = Problem.from_lmi([1, 0], F0, F, kinds=["free", "psd", "soc"])
    result = solve(Reduced(problem).then(sparsify, form=form))
    assert result.status == "optimal"
    assert result.y == pytest.approx([np.linalg.eigvalsh(M)[-1]] * 2, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_quaternionic_block_keeps_its_field_and_multiplicity(form):
    n, rng = 6, np.random.default_rng(0)
    i, j, _ = vectorize.layout(n, 4)
    c = rng.standard_normal(len(i)) * (cycle(n) + np.eye(n))[i, j]
    problem = conic(c, 1.0 * (i == j)[None], [1.0], Cones(PSD, n, 4, 3))
    reduced = Reduced(problem).then(sparsify, form=form)
    assert [(b.size, b.field, b.multiplicity) for b in reduced.blocks] == [(3, "quaternion", 3)] * 4
    result = solve(reduced)
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.linalg.eigvalsh(vectorize.to_matrix(c, n, 4))[0], 1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_rays_are_lifted(form):
    n = 6
    infeasible = Problem(np.eye(n), [np.eye(n), cycle(n)], [1.0, 3.0])
    unbounded = Problem(cycle(n), [np.diag([1.0, -1] * 3)], [0.0])
    assert solve(Reduced(infeasible).then(sparsify, form=form)).status == "infeasible"
    assert solve(Reduced(unbounded).then(sparsify, form=form)).status == "unbounded"


@pytest.mark.parametrize("form", FORMS)
def test_diagonal_empty_and_dense_patterns(form):
    diagonal = Reduced(Problem(np.diag([3.0, 1, 2]), [np.eye(3)], [2.0])).then(sparsify, form=form)
    assert sizes(diagonal) == [1, 1, 1]
    assert np.allclose(solve(diagonal).X[0], np.diag([0, 2, 0]), atol=1e-6)
    empty = Reduced(Problem(np.zeros((3, 3)), [], [])).then(sparsify, form=form)
    assert (sizes(empty), solve(empty).value) == ([1, 1, 1], 0)
    for C in (np.ones((4, 4)), 1 - np.eye(4)):
        assert not sparsify(Problem(C, [], []), form=form).changed


def test_rows_are_added_along_the_tree_only():
    reduction = sparsify(block_arrow(blocks=30, size=2, head=3, constraints=5))
    assert sizes(reduction) == [5] * 30
    links = reduction.problem.A[5:]
    assert links.shape[0] == 29 * 6 == np.linalg.matrix_rank(links.toarray())
    assert np.diff((links @ links.T).indptr).max() == 3


def test_a_row_that_fits_one_clique_touches_no_other():
    n, rows = 12, []
    for k in range(n - 1):
        rows.append(np.zeros((n, n)))
        rows[-1][np.ix_([k, -1], [k, -1])] = 1
    problem = sparsify(Problem(np.eye(n), rows, np.ones(n - 1))).problem
    blocks = problem.cones.block_of(problem.A[: n - 1].indices).reshape(n - 1, 3)
    assert np.all(blocks == blocks[:, :1]) and len(set(blocks[:, 0])) == n - 1


def test_a_long_band_never_becomes_dense():
    n = 20_000
    problem = banded(n)
    reduction = sparsify(problem)
    cones = reduction.problem.cones
    assert sizes(reduction) == [4] * (n - 3)
    _, i, j, _ = cones.locate(np.arange(cones.dim))
    point = reduction.lift(Point(1.0 * (i == j), np.zeros(reduction.problem.constraints)))
    assert isinstance(point.x, Partial) and len(point.x.positions) == 4 * n - 6
    assert check(problem, point).primal == 0


@pytest.mark.parametrize("order", [7, 70])
@pytest.mark.parametrize("form", FORMS)
def test_cliques_within_components_are_spliced(order, form):
    mask = block_diag(cycle(order), np.ones((2, 2)), [[0]], cycle(5))
    shuffle = np.random.default_rng(0).permutation(len(mask))
    C, A, b = sparse_data([cycle(4), mask[np.ix_(shuffle, shuffle)], np.eye(2)])
    split = Reduced(Problem(C, A, b)).then(split_components)
    assert sizes(split) == sorted([4, order, 2, 1, 5, 1, 1]) and split.problem.constraints == 4
    verify(solve(split), C, A, b)
    result = solve(split.then(sparsify, form=form))
    verify(result, C, A, b)
    assert sorted(result.point.x.covers[1].sizes) == [1, 2] + [3] * (order - 2 + 3)


@pytest.mark.parametrize("first", FORMS)
def test_merged_cliques_can_be_decomposed_again(first):
    C, A, b = sparse_data([cycle(16)])
    once = Reduced(Problem(C, A, b)).then(sparsify, merge=lambda a, b, s: 8 - a - b + s, form=first)
    twice = once.then(sparsify)
    assert twice.steps[-1].lift is not None or first == "agler"
    verify(solve(twice), C, A, b)


def test_connected_blocks_give_no_step():
    assert split_components(Problem(cycle(5), [np.eye(5)], [1.0])).steps == ()


@pytest.mark.parametrize("form", [*FORMS, "components"])
def test_doubly_nonnegative_blocks_split_into_components_only(form):
    # With X >= 0 the cost of the cycle is at least zero, where PSD alone would reach -2.
    C = block_diag(cycle(6) + np.eye(6), [[2, -0.5], [-0.5, 2]], [[3]])
    start = Reduced(Problem(C, [np.eye(9)], [1.0], nonnegative=True))
    reduced = (
        start.then(split_components) if form == "components" else start.then(sparsify, form=form)
    )
    assert sizes(reduced) == [1, 2, 6]
    result = solve(reduced)
    assert result.status == "optimal" and result.value == pytest.approx(1, rel=1e-6)
    assert result.X[0].min() > -1e-7
    assert np.linalg.eigvalsh(result.Z[0] - result.N[0])[0] > -1e-6


def test_thousands_of_blocks_are_analysed_together():
    count, (i, j, _) = 2000, vectorize.layout(4)
    patterns = [j - i <= 1, j - i != 2, j >= i, (j - i == 2) | (i == j)]
    c = np.tile(np.concatenate(patterns), count // 4)
    trees = analyze(conic(1.0 * c, np.zeros((0, len(c))), [], Cones(PSD, [4] * count)))
    expected = {0: [2, 2, 2], 1: [3, 3], 3: [2, 2]}
    assert {k: tree.sizes.tolist() for k, tree in trees.items()} == {
        k: expected[k % 4] for k in range(count) if k % 4 != 2
    }


def test_the_users_cover_is_used():
    C, A, b = sparse_data([cycle(6)])
    cover = [[0, 1, 2, 3], [3, 4, 5, 0], [1, 2]]
    for cliques in (cover, {0: cover}):
        reduced = Reduced(Problem(C, A, b)).then(sparsify, cliques=cliques)
        assert sizes(reduced) == [4, 4]
    verify(solve(reduced), C, A, b)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"form": "primal"}, "form"),
        ({"merge": "all"}, "merge"),
        ({"ordering": "amd"}, "ordering"),
        ({"cliques": [[0, 1, 2], [2, 3]]}, r"entry \(0, 3\)"),
        ({"cliques": [[0, 1], [1, 2], [2, 3], [0, 3]]}, "chordal"),
        ({"cliques": {1: [[0]]}}, "block 1"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        sparsify(Problem(cycle(4), [], []), **options)
