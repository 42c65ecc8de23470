import contextlib
import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import symdss as sd
from symdss.reductions.symmetrize.known import permutes_data
from tests.reductions.symmetrize.planting import (
    Q8,
    SHIFT,
    feasible,
    invariant,
    permutation_matrix,
    reduce_and_verify,
    shapes,
)
from tests.support import symmetric

GROUPS = {
    "Z3": ([np.kron(np.eye(2), SHIFT)], [(2, 1, "complex"), (2, 1, "real")]),
    "Q8": ([np.kron(np.eye(3), g) for g in Q8], [(3, 1, "quaternion")]),
    "S3": (
        [np.kron(np.eye(2), g) for g in (SHIFT, permutation_matrix([1, 0, 2]))],
        [(2, 1, "real"), (2, 2, "real")],
    ),
}


@pytest.mark.parametrize("name", GROUPS)
@pytest.mark.parametrize("rotate", [False, True])
def test_the_blocks_are_those_of_the_commutant(name, rotate):
    generators, expected = GROUPS[name]
    if rotate:
        Q = np.linalg.eigh(symmetric(np.random.default_rng(0), len(generators[0])))[1]
        generators = [Q @ g @ Q.T for g in generators]
    assert shapes(reduce_and_verify(invariant(generators), generators)) == expected


def test_a_subgroup_gives_its_own_blocks():
    data = invariant(GROUPS["S3"][0])
    assert shapes(reduce_and_verify(data, [[1, 2, 0, 4, 5, 3]])) == GROUPS["Z3"][1]
    assert not sd.symmetrize(sd.Problem(*data), [np.arange(6)]).changed


def test_permutations_and_unitaries_act_on_hermitian_blocks():
    shift = np.kron(np.eye(2), SHIFT)
    U = np.linalg.eigh(symmetric(np.random.default_rng(0), 6, "complex"))[1]
    for g in (shift, U @ shift @ U.conj().T, 1j * shift):
        data = invariant([g], field="complex", orbits=0)
        assert shapes(reduce_and_verify(data, [g])) == [(2, 1, "complex")] * 3


def test_a_unitary_group_acts_on_real_data():
    rng = np.random.default_rng(0)
    C, *A = (scipy.linalg.block_diag(symmetric(rng, 2), symmetric(rng, 3)) for _ in range(4))
    reduced = reduce_and_verify(feasible(C, A), [np.diag([1, 1, 1j, 1j, 1j])])
    assert [b.size for b in reduced.blocks] == [3, 2]


def swapped_blocks(scale=1.0, turn=None):
    """Two blocks that a symmetry exchanges, each with an inequality; the second is scaled."""
    rng = np.random.default_rng(0)
    cost, local, both = (symmetric(rng, 3) for _ in range(3))
    turn, zero = np.eye(3) if turn is None else turn, np.zeros((3, 3))
    A = [
        [np.eye(3), np.eye(3), np.zeros(2)],
        [local, zero, np.array([1.0, 0])],
        [zero, scale * turn @ local @ turn.T, np.array([0, 1.0])],
        [both, turn @ both @ turn.T, np.zeros(2)],
    ]
    b = [6, np.trace(local) + 0.1, scale * (np.trace(local) + 0.1), 2 * np.trace(both)]
    return [cost, turn @ cost @ turn.T, np.zeros(2)], A, np.array(b)


@pytest.mark.parametrize(
    ("scale", "generator"),
    [(1.0, [3, 4, 5, 0, 1, 2]), (1.0, [3, 4, 5, 0, 1, 2, 7, 6]), (5.0, [3, 4, 5, 0, 1, 2])],
)
def test_the_group_may_permute_blocks_and_slacks(scale, generator):
    reduced = reduce_and_verify(swapped_blocks(scale), [generator])
    assert (reduced.blocks[0].size, reduced.blocks[0].multiplicity) == (3, 2)
    assert (reduced.problem.cones.dim, reduced.problem.constraints) == (7, 3)


def test_a_matrix_group_may_permute_blocks_and_slacks():
    Q = np.linalg.eigh(symmetric(np.random.default_rng(1), 3))[1]
    g = np.block([[0 * Q, Q.T], [Q, 0 * Q]])
    for generator in (g, scipy.linalg.block_diag(g, 1 - np.eye(2))):
        reduced = reduce_and_verify(swapped_blocks(turn=Q), [generator])
        assert (reduced.blocks[0].size, reduced.blocks[0].multiplicity) == (3, 2)
        assert reduced.problem.cones.dim == 7


def test_the_symmetric_group_on_pairs_is_never_listed():
    n = 20
    pairs = list(itertools.combinations(range(n), 2))
    kneser = nx.empty_graph(pairs)
    kneser.add_edges_from((p, q) for p, q in itertools.combinations(pairs, 2) if not {*p} & {*q})
    moves = [[1, 0, *range(2, n)], [*range(1, n), 0]]
    group = [[pairs.index(tuple(sorted((g[a], g[b])))) for a, b in pairs] for g in moves]
    reduced = sd.symmetrize(sd.relaxations.theta_prime(kneser), group)
    assert shapes(reduced) == [(1, 1, "real"), (1, n - 1, "real"), (1, n * (n - 3) // 2, "real")]
    result = sd.solve(reduced)
    assert (result.status, result.value) == ("optimal", pytest.approx(n - 1))


RING = nx.to_numpy_array(nx.cycle_graph(4))
UNIT = [np.diag(row) for row in np.eye(4)]
TURN = scipy.linalg.block_diag([[0.6, 0.8], [-0.8, 0.6]], np.eye(2))


@pytest.mark.parametrize(
    ("problem", "generator", "message"),
    [
        (sd.Problem(RING, UNIT, np.ones(4)), [1, 0, 2, 3], "objective"),
        (sd.Problem(RING, UNIT, [1, 2, 1, 2]), [1, 2, 3, 0], "right-hand side"),
        (sd.Problem(RING, UNIT[:3], np.ones(3)), [1, 2, 3, 0], "constraints"),
        (sd.Problem(RING, UNIT, np.ones(4)), TURN, "constraints"),
        (sd.Problem([np.eye(2), np.eye(2)], [], []), [0, 2, 1, 3], "cone"),
        (sd.Problem([np.eye(2), np.eye(2)], [], [], nonnegative=[1, 0]), [2, 3, 0, 1], "cone"),
        (sd.Problem(np.eye(4), [], [], nonnegative=True), np.diag([1, -1, 1, 1]), "X >= 0"),
        (sd.Problem(*swapped_blocks()), [3, 4, 5, 0, 1, 2, 6, 7], "constraints"),
    ],
)
def test_a_generator_that_breaks_the_problem_is_named(problem, generator, message):
    with pytest.raises(sd.InputError, match=f"generator 1 does not preserve.*{message}"):
        sd.symmetrize(problem, [np.arange(len(generator)), generator])
    with contextlib.suppress(sd.InputError):
        assert not permutes_data(problem, [generator])


def test_signed_permutations_are_validated_on_the_nonzeros_alone():
    twisted = RING * np.outer([1, 1, 1, -1], [1, 1, 1, -1])
    problem = sd.Problem(twisted, UNIT, np.ones(4))
    assert permutes_data(problem, [([1, 2, 3, 0], [1, 1, -1, -1])])
    assert not permutes_data(problem, [[1, 2, 3, 0]])
    assert permutes_data(sd.Problem(*swapped_blocks()), [[3, 4, 5, 0, 1, 2, 7, 6]])


def test_contradictory_rows_are_not_blamed_on_the_group():
    problem = sd.Problem(RING, [*UNIT, np.eye(4)], [1, 1, 1, 1, 3])
    assert sd.solve(problem, group=[[1, 2, 3, 0]]).status == "infeasible"


def test_a_wrong_degree_or_seed_is_refused():
    problem = sd.Problem(RING, UNIT, np.ones(4))
    with pytest.raises(sd.InputError, match="acts on 3 points"):
        sd.symmetrize(problem, [[1, 2, 0]])
    with pytest.raises(sd.InputError, match="seed"):
        sd.symmetrize(problem, seed="one")
