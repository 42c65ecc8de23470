import itertools
import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.algebra import groups
from symdss.algebra.orbitals import orbitals
from tests.support import verify

# Left multiplication by i and j on 1, i, j, k, -1, -i, -j, -k.
QUATERNIONS = groups.Group([[1, 4, 3, 6, 5, 0, 7, 2], [2, 7, 4, 1, 6, 3, 0, 5]])
GROUPS = {
    "trivial": groups.trivial(4),
    "real": groups.diagonal(groups.symmetric(4), groups.symmetric(4).on_subsets(2)),
    "complex": groups.direct_product(groups.cyclic(5).on_blocks(2), groups.trivial(1)),
    "quaternion": QUATERNIONS.on_blocks(2),
}


def identity(i, j):
    return i == j


def cycle_theta(n, **options):
    def edges(i, j):
        return np.where(np.isin((i - j) % n, (1, n - 1)), 0, np.nan)

    return sd.InvariantProblem(groups.cyclic(n), 1, [identity], [1], "max", fixed=edges, **options)


def random_data(group):
    """Invariant C, A and b with a strictly feasible X."""
    rng, n = np.random.default_rng(1), group.degree
    labels = orbitals(group.generators, n)[0]
    C, A = (M + M.T for M in rng.standard_normal((2, n * n))[:, labels])
    return C, [np.eye(n), A], np.array([1.1 * n, np.vdot(A, np.eye(n) + 0.1)])


@pytest.mark.parametrize("name", GROUPS)
@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_answer_is_optimal_for_the_full_matrices(name, sense):
    C, A, b = random_data(GROUPS[name])
    result = sd.solve(sd.InvariantProblem(GROUPS[name], lambda i, j: C[i, j], A, b, sense))
    verify(result, C, A, b, sense)


@pytest.mark.parametrize("name", GROUPS)
def test_doubly_nonnegative_answers_are_optimal_for_the_full_matrices(name):
    C, A, b = random_data(GROUPS[name])
    result = sd.solve(sd.InvariantProblem(GROUPS[name], sp.csr_array(C), A, b, nonnegative=True))
    X, Z, N = (np.asarray(M[0]) for M in (result.X, result.Z, result.N))
    assert result.status == "optimal"
    assert np.allclose(np.tensordot(A, X), b)
    assert np.allclose(Z, C - np.tensordot(result.y, A, 1))
    assert min(X.min(), N.min(), np.linalg.eigvalsh([X, Z - N]).min()) > -1e-6
    assert (np.vdot(C, X), b @ result.y) == pytest.approx((result.value,) * 2, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_forces_entries_to_zero_gets_its_multiplier(sign):
    distance = np.bitwise_count(np.arange(64)[:, None] ^ np.arange(64)).astype(int)
    A = [np.eye(64), sign * distance * (distance < 4)]
    cube = groups.wreath_product(groups.cyclic(2), groups.symmetric(6), action="product")
    result = sd.solve(sd.InvariantProblem(cube, 1, A, [1, 0], "max", nonnegative=True))
    Z, N = np.asarray(result.Z[0]), np.asarray(result.N[0])
    assert (result.status, result.y[0]) == ("optimal", pytest.approx(4))
    assert np.allclose(Z, np.tensordot(result.y, A, 1) - 1)
    assert min(N.min(), np.linalg.eigvalsh(Z - N)[0]) > -1e-6


def test_problems_without_an_interior_are_solved_on_their_face():
    pairs = groups.symmetric(5).on_blocks(2)

    def between(p, q):
        return lambda i, j: (i // 2 == j // 2) * ({i % 2, j % 2} == {p, q})

    # With the first rows zero, no multiplier attains the optimum.
    result = sd.solve(sd.InvariantProblem(pairs, between(0, 1), [between(0, 0), identity], [0, 1]))
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-7))
    lmi = (pairs, lambda x, i, j: x[0] * between(0, 1)(i, j) + between(1, 1)(i, j))
    result = sd.solve(sd.InvariantProblem.from_lmi([1], [lmi], offset=3))
    assert (result.status, result.value) == ("optimal", pytest.approx(3, abs=1e-7))


def test_the_blocks_follow_the_character_table():
    blocks = sd.InvariantProblem(QUATERNIONS.on_blocks(2), 1).problem.cones
    found = sorted((b.field, b.size, b.multiplicity) for b in blocks)
    assert found == [("quaternion", 2, 1)] + [("real", 2, 1)] * 4
    blocks = sd.InvariantProblem(groups.symmetric(9).on_subsets(3), 1).problem.cones
    assert sorted(blocks.multiplicity) == [1, 8, 27, 48]


@pytest.mark.parametrize("n", [5, 101])
def test_theta_of_an_odd_cycle(n):
    result = sd.solve(cycle_theta(n))
    assert result.status == "optimal"
    assert result.value == pytest.approx(n / (1 + 1 / math.cos(math.pi / n)), rel=1e-6)
    assert result.lower <= result.upper < math.inf


def test_fixed_entries_state_the_max_cut_relaxation():
    n = 7
    laplacian = lambda i, j: {0: 2, 1: -1, n - 1: -1}.get((i - j) % n, 0) / 4  # noqa: E731
    problem = sd.InvariantProblem(
        groups.dihedral(n), laplacian, sense="max", fixed=lambda i, j: 1 if i == j else None
    )
    result = sd.solve(problem)
    assert result.value == pytest.approx(n * (1 + math.cos(math.pi / n)) / 2, rel=1e-6)
    assert result.X[0][3, 3] == pytest.approx(1)
    assert result.y.shape == (0,)


def test_a_kneser_graph_of_order_27405_is_never_written_down():
    subsets = np.array([sum(1 << k for k in s) for s in itertools.combinations(range(30), 4)])

    def disjoint(i, j):
        return subsets[i] & subsets[j] == 0

    tracemalloc.start()
    group = groups.symmetric(30).on_subsets(4)
    result = sd.solve(sd.InvariantProblem(group, 1, [identity, disjoint], [1, 0], "max", True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(subsets) ** 2 / 4
    assert result.status == "optimal"
    assert result.value == pytest.approx(math.comb(29, 3), rel=1e-6)  # Erdős, Ko and Rado
    assert result.X[0][-1].sum() * len(subsets) == pytest.approx(result.value)


def test_entries_are_indexed_like_an_array():
    X = sd.solve(cycle_theta(7)).X[0]
    full = np.asarray(X)
    assert np.allclose(full, np.roll(full, (1, 1), (0, 1)))
    for key in [(2, -1), 3, np.s_[1:4, ::2], ([0, 1], [5, 2]), np.ix_([0, 3], [1, 2, 6])]:
        assert np.array_equal(X[key], full[key])
    with pytest.raises(IndexError):
        X[7, 0]


def test_a_function_that_only_seems_to_take_arrays():
    words = np.array(list(itertools.product(range(2), repeat=9)))
    group = groups.wreath_product(groups.cyclic(2), groups.symmetric(9), action="product")

    def opposite(i, j):
        return (i != j) * (np.sum(words[i] != words[j]) == 9)

    problem = sd.InvariantProblem(group, 1, [identity, opposite], [1, 0], "max", samples=999)
    assert sd.solve(problem).value == pytest.approx(256)  # theta of a perfect matching


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_the_data_does_not_matter(scale):
    group = GROUPS["complex"]
    C, A, b = random_data(group)
    expected = scale * sd.solve(sd.InvariantProblem(group, C, A, b)).value
    for data in [(scale * C, A, b), (C, A, scale * b)]:
        assert sd.solve(sd.InvariantProblem(group, *data)).value == pytest.approx(expected, 1e-5)


def test_infeasible_and_unbounded_problems_come_with_rays():
    group = groups.cyclic(4)
    result = sd.solve(sd.InvariantProblem(group, 0, [identity, 1], [1, 5]))
    assert (result.status, result.value) == ("infeasible", math.inf)
    assert result.y @ [1, 5] > 0
    assert np.linalg.eigvalsh(result.Z[0])[0] > -1e-7
    result = sd.solve(sd.InvariantProblem(group, identity, [1], [1], "max"))
    assert (result.status, result.value) == ("unbounded", math.inf)
    assert abs(np.sum(result.X[0])) < 1e-6 * np.trace(result.X[0])
    result = sd.solve(sd.InvariantProblem(group, 0, fixed=2.5 * np.eye(4) - 0.5, nonnegative=True))
    assert result.status == "infeasible"


def test_approximations_give_bounds():
    C, A, b = random_data(GROUPS["trivial"])
    problem = sd.InvariantProblem(GROUPS["trivial"], C, A, b)
    result = sd.solve(problem, cone="dd")
    assert result.status == "bound"
    assert -math.inf < result.lower < sd.solve(problem).value < result.upper < math.inf


@pytest.mark.parametrize("fault", ["x", "y", "basis", "ray"])
def test_the_status_comes_from_the_check_in_the_algebra(fault):
    problem = cycle_theta(7)
    result = sd.solve(problem.problem)
    assert problem.finish(result).status == "optimal"
    point = result.point
    if fault == "basis":
        problem._form.basis = problem._form.basis[[3, 0, 1, 2]]
    elif fault == "ray":
        result = replace(result, status="infeasible", point=replace(point, ray=True))
    else:
        result = replace(result, point=replace(point, **{fault: 0.999 * getattr(point, fault)}))
    assert problem.finish(result).status == ("failed" if fault == "ray" else "inaccurate")


def test_the_errors_are_those_of_the_full_problem():
    group = GROUPS["quaternion"]
    C, A, b = random_data(group)
    problem = sd.InvariantProblem(group, C, A, b)
    result = sd.solve(problem.problem)
    point = replace(result.point, x=result.point.x - 0.01, y=result.point.y + 0.1)
    result = problem.finish(replace(result, point=point))
    X, Z = np.asarray(result.X[0]), np.asarray(result.Z[0])
    primal, dual = np.vdot(C, X), b @ result.y
    expected = [
        np.linalg.norm(np.tensordot(A, X) - b) / (1 + abs(b).max()),
        -np.linalg.eigvalsh(X)[0] / (1 + abs(b).max()),
        0,
        -np.linalg.eigvalsh(Z)[0] / (1 + abs(C).max()),
        (primal - dual) / (1 + abs(primal) + abs(dual)),
        np.vdot(X, Z) / (1 + abs(primal) + abs(dual)),
    ]
    assert result.errors == pytest.approx(expected)


def test_the_block_form_does_not_depend_on_the_seed():
    C, A, b = random_data(GROUPS["quaternion"])
    first, second = (sd.InvariantProblem(GROUPS["quaternion"], C, A, b, seed=s) for s in (0, 1))
    assert np.array_equal(first.problem.c, second.problem.c)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"C": lambda i, j: i + j}, "C is not invariant: generator 0 takes entry"),
        ({"A": [lambda i, j: i == j == 3]}, r"A\[0\] is not invariant.*\(3, 3\)"),
        ({"fixed": lambda i, j: 0 if i + j == 1 else None}, "fixed is not invariant"),
        ({"C": lambda i, j: (i - j) % 5}, "C is not symmetric"),
        ({"C": lambda i, j: 1 / (int(i) - int(j))}, r"C\(0, 0\) raised ZeroDivisionError"),
        ({"C": lambda i, j: (i == j) + (j == i)}, "2 for integers but 1 for index arrays"),
        ({"C": lambda i, j: "1"}, "not a number"),
        ({"C": lambda i, j: None}, "not a finite real"),
        ({"C": 1j}, "not a finite real"),
        ({"C": np.eye(4)}, "acts on 5 points"),
        ({"C": "J"}, "must be a function"),
        ({"A": identity}, "must be a list"),
        ({"b": [1, 2]}, "one for each function"),
        ({"sense": "up"}, "sense"),
        ({"nonnegative": "no"}, "True or False"),
        ({"samples": 0}, "samples"),
        ({"group": [([1, 0], [1, -1])]}, "plain permutations"),
    ],
)
def test_bad_data_is_named(changes, words):
    arguments = {"group": groups.cyclic(5), "C": 1, "A": [identity], "b": [1]}
    with pytest.raises(sd.InputError, match=words):
        sd.InvariantProblem(**arguments | changes)


def test_sampling_finds_one_wrong_diagonal_entry_of_a_large_matrix():
    with pytest.raises(sd.InputError, match=r"\(777, 777\)"):
        sd.InvariantProblem(groups.symmetric(5000), lambda i, j: (i == j) & (i != 777))


def test_solvers_are_tried_until_the_check_in_the_algebra_passes(monkeypatch):
    problem, verdicts = cycle_theta(7), [0.0, 1.0]
    monkeypatch.setattr(problem, "error", lambda point: verdicts.pop())
    assert sd.solve(problem).status == "optimal"
    assert not verdicts


def test_rounding_that_adds_up_along_the_all_ones_matrix_is_removed():
    problem = sd.relaxations.crossing(7)
    result = sd.solve(problem.problem)
    y = result.point.y.copy()
    y[0] += 1e-6
    answer = problem.finish(replace(result, point=replace(result.point, y=y)))
    assert answer.status == "optimal"
    assert np.linalg.eigvalsh(np.subtract(answer.Z[0], answer.N[0]))[0] > -1e-5


@pytest.mark.parametrize("verb", [sd.solve, sd.symmetrize, sd.sweep])
def test_a_second_group_is_refused(verb):
    problem = sd.InvariantProblem(groups.cyclic(5), 1, [identity], [1])
    with pytest.raises(sd.InputError, match="its own group"):
        verb(problem, group=groups.cyclic(5))
