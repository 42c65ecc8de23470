import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy.combinatorics import Permutation, PermutationGroup
from sympy.combinatorics.named_groups import SymmetricGroup

import symdss as sd
from symdss.algebra import groups
from symdss.algebra.orbitals import orbitals
from symdss.groups import Group, cyclic, dihedral, generators, symmetric

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
CYCLE = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])


def order(group):
    return PermutationGroup([Permutation(p.tolist()) for p in group.permutations()]).order()


@pytest.mark.parametrize(
    "group",
    [
        [[1, 2, 0]],
        [1, 2, 0],
        np.array([[1, 2, 0]]),
        [np.array([1.0, 2.0, 0.0])],
        [([1, 2, 0], [1, 1, 1])],
        CYCLE,
        [CYCLE.tolist()],
        [CYCLE + 1e-16],
        [CYCLE.astype(complex)],
        CYCLE[None],
        sp.csr_array(CYCLE),
        [sp.coo_matrix(CYCLE.astype(bool))],
        Permutation(0, 1, 2),
        PermutationGroup(Permutation(0, 1, 2)),
        cyclic(3),
        list(cyclic(3)),
    ],
)
def test_every_spelling_gives_the_same_generator(group):
    (g,) = generators(group, 3)
    assert g.permutation.tolist() == [1, 2, 0]
    assert g.signs is None
    assert np.array_equal(g.matrix(), CYCLE)


def test_signed_permutations():
    matrix = CYCLE * [1, -1, 1]
    for g in generators([matrix, ([1, 2, 0], [1, -1, 1])]):
        assert (g.permutation.tolist(), g.signs.tolist()) == ([1, 2, 0], [1, -1, 1])
        assert np.array_equal(g.matrix(), matrix)
    assert generators([([1, 0], [1, -1])])[0].matrix().tolist() == [[0, -1], [1, 0]]


@pytest.mark.parametrize("matrix", [TURN, np.diag([1j, -1j]), 1j * TURN])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_other_matrices_are_kept(matrix, form):
    (g,) = generators([form(matrix)])
    assert g.permutation is None
    assert g.degree == 2
    assert np.array_equal(g.matrix(), matrix)


def test_a_square_table_of_index_arrays_is_not_a_matrix():
    for table in ([[1, 0], [0, 1]], [[1, 2, 0], [0, 1, 2], [1, 0, 2]]):
        assert [g.permutation.tolist() for g in generators(np.array(table))] == table


def test_sympy_permutations_fix_the_points_beyond_their_size():
    found = generators([Permutation(0, 1), Permutation(2, 3)])
    assert [g.permutation.tolist() for g in found] == [[1, 0, 2, 3], [0, 1, 3, 2]]
    assert len(generators(SymmetricGroup(40), 41)) == 2


def test_generators_do_not_share_the_callers_arrays():
    indices, matrix = np.array([1, 0]), TURN.copy()
    first, second = generators([indices, matrix])
    indices[:], matrix[:] = 0, 0
    assert first.permutation.tolist() == [1, 0]
    assert np.array_equal(second.matrix(), TURN)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ([1, 2, 3], "indices start at 0"),
        ([0, 0, 1], "0 more than once"),
        ([0, 1.5, 2], "entry 1 is 1.5"),
        ([0, -1, 2], "pair"),
        ([1, 0], "acts on 2 points"),
        (Permutation(0, 3), "acts on 4 points"),
        ([], "empty"),
        ("abc", "not an array"),
        ([0, np.nan, 1], "NaN"),
        (np.ones((3, 3)), "not invertible"),
        (sp.csr_array([[1, 1, 1], [0, 0, 0], [0, 0, 0]]), "not invertible"),
        (2j * np.eye(3), "no finite or compact group"),
        (np.ones((3, 4)), "shape"),
        (([0, 1, 2], [1, 2, 1]), "signs"),
    ],
)
def test_a_bad_generator_is_named(bad, words):
    with pytest.raises(sd.InputError, match=f"generator 1 .*{words}"):
        generators([[0, 1, 2], bad], 3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: generators("S3"), "a group is a list"),
        (lambda: Group([]), "needs its degree"),
        (lambda: cyclic(0), "at least 1"),
        (lambda: symmetric(2.5), "integer"),
        (lambda: cyclic(3).on_subsets(4), "from 0 to 3"),
        (lambda: cyclic(3).on_blocks([2, 2]), "2 block sizes"),
        (lambda: cyclic(2).on_blocks([2, 3]), "takes block 0 of size 2"),
        (lambda: Group([TURN]).on_subsets(1), "plain permutations"),
        (lambda: symmetric(200).on_subsets(100), "GB"),
        (lambda: symmetric(200).on_tuples(20), "GB"),
        (lambda: groups.direct_product(), "at least one"),
        (lambda: groups.direct_product(cyclic(2), action="sum"), "'disjoint' or 'product'"),
        (lambda: groups.diagonal(cyclic(3), symmetric(3)), "equally many"),
        (lambda: groups.from_action("ab", [str.upper]), "map 0 takes 'a' to 'A'"),
        (lambda: groups.from_action("aa", []), "twice"),
    ],
)
def test_bad_constructions_are_refused(build, words):
    with pytest.raises(sd.InputError, match=words):
        build()


@pytest.mark.parametrize(
    ("group", "degree", "size"),
    [
        (groups.trivial(3), 3, 1),
        (cyclic(7), 7, 7),
        (dihedral(6), 6, 12),
        *[(symmetric(n), n, math.factorial(n)) for n in (1, 2, 3, 6)],
        (groups.direct_product(cyclic(4), symmetric(3)), 7, 24),
        (groups.direct_product(cyclic(4), SymmetricGroup(3), action="product"), 12, 24),
        (groups.diagonal(symmetric(4), symmetric(4).on_subsets(2)), 10, 24),
        (groups.wreath_product(cyclic(2), symmetric(4)), 8, 2**4 * 24),
        (groups.wreath_product(cyclic(3), [[1, 0, 2]]), 9, 3**3 * 2),
        (groups.wreath_product(symmetric(3), cyclic(3), action="product"), 27, 6**3 * 3),
        (symmetric(3).on_blocks(4), 12, 6),
        (symmetric(4).on_subsets(0), 1, 1),
    ],
)
def test_orders(group, degree, size):
    assert (group.degree, order(group)) == (degree, size)


@given(st.permutations(range(5)), st.integers(1, 3))
def test_induced_actions_follow_the_order_of_itertools(p, k):
    group = Group([p])
    for induced, points, form in [
        (group.on_subsets(k), itertools.combinations(range(5), k), sorted),
        (group.on_tuples(k), itertools.product(range(5), repeat=k), list),
        (group.on_tuples(k, distinct=True), itertools.permutations(range(5), k), list),
    ]:
        points = [list(point) for point in points]
        images = [points[i] for i in induced.permutations()[0]]
        assert images == [form(p[i] for i in point) for point in points]


def test_blocks_of_several_sizes():
    group = Group([[2, 1, 0]]).on_blocks([2, 1, 2])
    assert group.permutations().tolist() == [[3, 4, 2, 0, 1]]
    assert group.orbits().tolist() == [0, 1, 2, 0, 1]


def test_products_of_matrix_groups():
    first, second = groups.direct_product([TURN], cyclic(3), action="product")
    assert np.allclose(first.matrix(), np.kron(TURN, np.eye(3)))
    assert np.array_equal(second.matrix(), np.kron(np.eye(2), CYCLE))


def test_an_action_by_functions():
    group = groups.from_action(["ab", "ba", "aa"], [lambda word: word[::-1]])
    assert group.permutations().tolist() == [[1, 0, 2]]


def test_sympy_is_not_loaded():
    code = "import sys, symdss; symdss.groups.symmetric(4); assert 'sympy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_orbitals_of_the_hamming_group_are_the_distances():
    group = groups.wreath_product(cyclic(2), symmetric(5), action="product")
    labels, signs = orbitals(group.generators, 32)
    assert signs is None
    assert np.array_equal(labels, np.bitwise_count(np.arange(32)[:, None] ^ np.arange(32)))


signed = st.tuples(
    st.permutations(range(5)), st.lists(st.sampled_from([1, 1, -1]), min_size=5, max_size=5)
)


@given(st.lists(signed, min_size=1, max_size=2))
def test_orbitals_span_the_commutant(pairs):
    found = generators(pairs)
    labels, signs = orbitals(found, 5)
    signs = np.ones((5, 5)) if signs is None else signs
    X = signs * np.random.default_rng(0).standard_normal(25)[labels]
    for g in found:
        assert np.allclose(g.matrix() @ X, X @ g.matrix())
    conditions = np.vstack([np.kron(g.matrix(), g.matrix()) - np.eye(25) for g in found])
    assert len(np.unique(labels[signs != 0])) == 25 - np.linalg.matrix_rank(conditions)
    assert np.all(np.diff(np.unique(labels, return_index=True)[1]) > 0)
