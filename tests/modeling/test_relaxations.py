import gzip
import itertools
import math
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss import relaxations
from symdss.relaxations import max_cut, polarity_graph, qap, theta, theta_prime


def optimum(problem):
    result = sd.solve(problem)
    assert result.status == "optimal", result.message
    return pytest.approx(result.value, rel=2e-6)


PENTAGON = nx.relabel_nodes(nx.cycle_graph(5), dict(enumerate(["a", (1, 2), 3.5, frozenset(), 0])))


@pytest.mark.parametrize(
    "graph",
    [
        PENTAGON,
        nx.DiGraph(PENTAGON),
        nx.MultiGraph([*PENTAGON.edges, ("a", 0), ("a", "a")]),
        nx.to_numpy_array(PENTAGON) + np.eye(5),
        sp.csr_array(nx.to_numpy_array(PENTAGON)),
    ],
)
def test_theta_of_the_pentagon(graph):
    assert theta(graph).constraints == 6
    assert optimum(theta(graph)) == math.sqrt(5)


@pytest.mark.parametrize("build", [theta, theta_prime])
def test_stable_set_bounds_in_closed_form(build):
    assert optimum(build(nx.petersen_graph())) == 4
    assert optimum(build(nx.empty_graph(3))) == 3
    assert optimum(build(nx.complete_graph(4))) == 1
    assert optimum(build(nx.empty_graph(1))) == 1


def test_theta_prime_is_below_theta_on_schrijvers_graph():
    distance = np.bitwise_count(np.arange(64)[:, None] ^ np.arange(64))
    assert optimum(theta(distance <= 3)) == 16 / 3
    assert optimum(theta_prime(distance <= 3)) == 4


@pytest.mark.parametrize(("q", "value"), [(3, 5), (5, 10.066926), (7, 15.743402)])
def test_theta_prime_of_polarity_graphs(q, value):
    reduced = sd.symmetrize(theta_prime(polarity_graph(q)))
    assert max(block.size for block in reduced.blocks) <= 3
    assert optimum(reduced) == value


@pytest.mark.parametrize("q", [2, 3, 4, 8, 9, 11, 16])
def test_polarity_graphs_come_from_projective_planes(q):
    incidence = nx.to_numpy_array(polarity_graph(q))
    absolute = incidence.sum(axis=1) == q
    incidence += np.diag(absolute)
    assert absolute.sum() == q + 1
    assert np.array_equal(incidence @ incidence, q * np.eye(q * q + q + 1) + 1)


def test_max_cut():
    assert optimum(max_cut(PENTAGON)) == 2.5 * (1 + math.cos(math.pi / 5))
    # The relaxation is exact on a tree, whose best cut is its positive edges.
    tree = nx.MultiGraph([("a", "b", {"w": 2}), ("b", "a", {"w": 0.5}), ("b", "c"), ("c", "c")])
    tree.add_edge("c", "d", w=-3)
    assert optimum(max_cut(tree, weight="w")) == 3.5
    assert optimum(max_cut(tree, weight=None)) == 4
    assert optimum(max_cut(nx.to_numpy_array(tree, weight="w"))) == 3.5


def test_qap_is_exact_for_three_items():
    A, B, linear = np.random.default_rng(0).integers(0, 9, (3, 3, 3))
    orders = [list(p) for p in itertools.permutations(range(3))]
    best = min(np.sum(A * B[p][:, p]) + linear[range(3), p].sum() for p in orders)
    assert optimum(qap(A, B, linear)) == best


def test_esc16j(corpus):
    reduced = sd.symmetrize(qap(*relaxations.read_qaplib(corpus / "qaplib" / "esc16j.dat")))
    assert max(block.size for block in reduced.blocks) <= 7
    assert optimum(reduced) == 7.7942186


def test_qaplib_files(tmp_path):
    path = tmp_path / "tiny.dat"
    path.write_text(" 2\n\n0 1\n2 0\n\n0 3 4\n0\n")
    assert np.array_equal(relaxations.read_qaplib(path), [[[0, 1], [2, 0]], [[0, 3], [4, 0]]])
    for text, words in [
        ("", "empty"),
        ("2 1 2", "then 2 numbers"),
        ("1\n2\nx", "line 3: 'x'"),
        ("1 1 nan", "not a finite number"),
        ("1.5 1 1", "whole number"),
    ]:
        path.write_text(text)
        with pytest.raises(sd.InputError, match=words):
            relaxations.read_qaplib(path)
    with pytest.raises(sd.InputError, match="absent.dat: No such file"):
        relaxations.read_qaplib(tmp_path / "absent.dat")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_qaplib_files_in_any_encoding(tmp_path, encoding, pack):
    path = tmp_path / "tiny.dat"
    path.write_bytes(pack("2\r\n0,\xa01\r\n2 0\r0 3 # café\r\n4 0".encode(encoding)))
    assert np.array_equal(relaxations.read_qaplib(path), [[[0, 1], [2, 0]], [[0, 3], [4, 0]]])


@pytest.mark.parametrize(
    ("m", "orbitals", "alpha", "error"),
    [(3, 2, 0.5, 1e-6), (5, 8, 1.947214, 1e-6), (7, 78, 4.3593, 1e-4), (8, 380, 5.860, 1e-3)],
)
def test_crossing_constants(m, orbitals, alpha, error):
    problem = relaxations.crossing(m)
    result = sd.solve(problem)
    assert (problem.order, problem.orbitals) == (math.factorial(m - 1), orbitals)
    assert result.status == "optimal"
    assert result.value == pytest.approx(alpha, abs=error)


@pytest.mark.parametrize(
    ("n", "d", "size"),
    [(1, 1, 2), (4, 1, 16), (5, 2, 16), (6, 6, 2), (7, 3, 16), (12, 4, 512 / 3), (16, 6, 256)],
)
def test_bounds_on_binary_codes(n, d, size):
    problem = relaxations.binary_code(n, d)
    assert (problem.order, problem.orbitals) == (2**n, 2 * math.comb(n + 3, 3))
    assert optimum(problem) == size


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: theta(nx.Graph()), "no nodes"),
        (lambda: theta("petersen"), "NetworkX graph or a matrix"),
        (lambda: theta(np.triu(np.ones((3, 3)))), "not symmetric"),
        (lambda: theta(np.ones(3)), "square matrix"),
        (lambda: max_cut(nx.Graph([(0, "b", {"weight": "heavy"})])), r"edge \(0, 'b'\)"),
        (lambda: max_cut(PENTAGON, weight=False), "name of an edge attribute"),
        (lambda: qap(np.eye(2), np.eye(3)), "B has shape"),
        (lambda: qap(np.ones((2, 3)), np.eye(3)), "square"),
        (lambda: polarity_graph(6), "prime power"),
        (lambda: polarity_graph(1), "at least 2"),
        (lambda: relaxations.crossing(2), "from 3"),
        (lambda: relaxations.binary_code(5, 6), "d must be an integer from 1 to 5"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(sd.InputError, match=words):
        build()


def test_the_examples():
    def example(name):
        return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))["main"]

    plain, prime = example("theta")(3)
    assert plain + 1e-5 >= prime == pytest.approx(5)
    assert example("max_cut")(nx.petersen_graph()) == pytest.approx((12, 12.5))
    assert example("qap")(bits=2) == pytest.approx(4, rel=1e-5)
    assert example("crossing_number")(5) == pytest.approx(1.947214)
