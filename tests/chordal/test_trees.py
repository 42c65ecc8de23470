from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from symdss.chordal import clique_tree, merged, tree_of_cover
from symdss.chordal.graph import components, from_pattern
from symdss.chordal.ordering import minimum_fill
from symdss.errors import InputError

ORDERINGS = ["min-degree", "min-fill"]


def adjacency(graph, seed=None):
    nodes = list(graph)
    if seed is not None:
        np.random.default_rng(seed).shuffle(nodes)
    return nx.to_scipy_sparse_array(graph, nodelist=nodes)


def sets(tree):
    return {frozenset(clique.tolist()) for clique in tree}


def assert_clique_tree(tree, matrix):
    """The cliques are the maximal ones of a chordal supergraph, with running intersections."""
    filled = nx.empty_graph(matrix.shape[0])
    seen = set()
    for k, clique in enumerate(tree):
        assert np.all(np.diff(clique) > 0)
        shared = seen & set(clique)
        assert tree.separators[k] == len(shared)
        assert tree.parent[k] < k and (tree.parent[k] < 0) == (not shared)
        assert shared <= set(tree[tree.parent[k]]) if shared else True
        seen |= set(clique)
        filled.add_edges_from(combinations(clique.tolist(), 2))
    assert len(tree) == len(sets(tree))
    assert sets(tree) == set(map(frozenset, nx.find_cliques(filled)))
    assert all(i == j or filled.has_edge(i, j) for i, j in zip(*matrix.nonzero(), strict=True))


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("seed", range(12))
def test_random_graphs_get_a_clique_tree(seed, ordering):
    matrix = adjacency(nx.gnp_random_graph(5 + 3 * seed, [0.05, 0.15, 0.5][seed % 3], seed))
    tree = clique_tree(matrix, ordering)
    assert_clique_tree(tree, matrix)
    for merge in ("parent-child", "clique-graph", lambda a, b, shared: 9 - (a + b - shared)):
        assert_clique_tree(merged(tree, merge), matrix)


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("seed", range(6))
def test_chordal_components_gain_no_edge(seed, ordering):
    # The least degree in a barbell lies on its bar, and eliminating it there causes fill.
    chordal = nx.complete_to_chordal_graph(nx.gnp_random_graph(20, 0.15, seed))[0]
    graph = nx.disjoint_union_all([chordal, nx.barbell_graph(5, 3), nx.cycle_graph(6)])
    matrix = adjacency(graph, seed)
    found = sets(clique_tree(matrix, ordering))
    own = set(map(frozenset, nx.find_cliques(nx.from_scipy_sparse_array(matrix))))
    assert sorted(map(len, found - own)) == [3, 3, 3, 3]
    assert sorted(map(len, own - found)) == [2] * 6


@pytest.mark.parametrize(
    ("matrix", "sizes"),
    [
        (np.zeros((0, 0)), []),
        (np.eye(3), [1, 1, 1]),
        (np.ones((4, 4)), [4]),
        (np.eye(3, k=1), [2, 2]),
    ],
)
def test_empty_diagonal_dense_and_triangular_patterns(matrix, sizes):
    assert clique_tree(matrix).sizes.tolist() == sizes


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_orderings_keep_a_grid_near_its_treewidth(ordering):
    tree = clique_tree(adjacency(nx.grid_2d_graph(5, 60), seed=0), ordering)
    assert 6 <= tree.sizes.max() <= 9


def test_minimum_fill_takes_a_vertex_of_least_fill_each_time():
    graph = nx.gnp_random_graph(30, 0.2, 1)

    def missing(v):
        return [pair for pair in combinations(graph[v], 2) if not graph.has_edge(*pair)]

    for v in minimum_fill(from_pattern(adjacency(graph))).tolist():
        assert len(missing(v)) == min(len(missing(u)) for u in graph)
        graph.add_edges_from(missing(v))
        graph.remove_node(v)
    assert not graph


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_a_dense_row_joins_every_clique_and_adds_no_other_fill(ordering):
    tree = clique_tree(adjacency(nx.wheel_graph(3000), seed=0), ordering)
    assert tree.sizes.tolist() == [4] * 2997


def test_equal_separators_form_a_path():
    matrix = sp.lil_array(sp.kron(sp.eye_array(1001), np.ones((3, 3))))
    matrix[-3:] = 1
    tree = clique_tree(matrix)
    assert tree.sizes.tolist() == [6] * 1000
    for result in (tree, merged(tree, lambda a, b, shared: 13 - (a + b - shared))):
        assert np.bincount(result.parent[1:]).max() <= 2


def test_nested_separators_do_not_form_a_star():
    subsets = [s for size in range(1, 5) for s in combinations(range(6), size)]
    cover = [range(6), *([*s, 6 + k] for k, s in enumerate(subsets))]
    tree = tree_of_cover(cover, 6 + len(subsets))
    assert_clique_tree(tree, np.eye(tree.order))
    assert sets(tree) == set(map(frozenset, cover))
    assert np.bincount(tree.parent[1:]).max() <= 15  # the subsets of four, out of 56


@pytest.mark.parametrize("strategy", ["parent-child", "clique-graph"])
def test_merging_joins_large_overlaps_and_leaves_small_ones(strategy):
    tree = tree_of_cover([range(20), range(1, 21), range(20, 40)], 40)
    assert sets(merged(tree, strategy)) == {frozenset(range(21)), frozenset(range(20, 40))}


def test_the_clique_graph_merges_cliques_that_are_not_neighbours_in_the_tree():
    head = [0, 1, 2]
    tree = tree_of_cover([[*head, 3], [*head, *range(4, 14)], [*head, 14]], 15)
    assert 13 in tree.sizes[tree.parent[1:]]

    def gain(a, b, shared):
        return 6 - (a + b - shared)

    assert len(merged(tree, "parent-child", gain)) == 3
    assert frozenset([*head, 3, 14]) in sets(merged(tree, gain))


@pytest.mark.parametrize("seed", range(4))
def test_components_agree_with_networkx(seed):
    graph = nx.gnm_random_graph(300, 170 + 40 * seed, seed)
    labels = components(from_pattern(adjacency(graph)))
    expected = sorted(map(sorted, nx.connected_components(graph)))
    assert [np.flatnonzero(labels == k).tolist() for k in range(labels.max() + 1)] == expected


@pytest.mark.parametrize(
    ("cliques", "words"),
    [
        ([[0, 1], [1, 2], [2, 3], [3, 0]], "chordal"),
        ([[0, 1], [1, 2], [0, 2], [3]], "chordal"),
        ([[0, 1, 2]], "leave out index 3"),
        ([[0, 1, 2], [3, 4]], "set 1 .* outside"),
        ([[0, 1, 2], [2.5, 3]], "set 1 .* integers"),
        ([0, 1, 2, 3], "set 0"),
        ([], "list of lists"),
    ],
)
def test_bad_covers_are_named(cliques, words):
    with pytest.raises(InputError, match=words):
        tree_of_cover(cliques, 4)
