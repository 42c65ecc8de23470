"""An irreducible representation may occur a different number of times in each orbit."""

import numpy as np
import pytest

import symdss as sd
from tests.reductions.symmetrize import cosets
from tests.reductions.symmetrize.planting import optimum, shapes
from tests.support import symmetric, verify


def compare(name, orbits, field, rng):
    """Reduce with the group given and found, as it stands and in a random basis."""
    matrices, generators = cosets.joined(orbits, rng), cosets.multiplication(name)[1]
    C, A, b = cosets.invariant_data(matrices, rng, field)
    expected, found = optimum(sd.Problem(C, A, b)), []
    for Q in (np.eye(len(C)), np.linalg.eigh(symmetric(rng, len(C), field))[1]):
        cost, *rows = Q @ np.array([C, *A]) @ Q.conj().T
        problem = sd.Problem(cost, rows, b)
        for group in (list(Q @ matrices[generators] @ Q.conj().T), None):
            reduced = sd.symmetrize(problem, group)
            result = sd.solve(reduced)
            verify(result, cost, rows, b)
            assert result.value == expected
            found.append(reduced)
    dimension = cosets.invariant_dimension(matrices, field)
    given, searched = found[::2], found[1::2]
    assert [r.problem.cones.dim for r in given] == [dimension] * 2
    assert max(r.problem.cones.dim for r in searched) <= dimension
    return shapes(given[0])


@pytest.mark.parametrize(("seed", "name"), list(enumerate(cosets.GROUPS)))
def test_coset_actions_keep_the_optimum(seed, name):
    rng, field = np.random.default_rng(seed), "complex" if seed % 3 == 2 else "real"
    compare(name, cosets.unequal_orbits(name, rng, 32, signed=seed % 2), field, rng)


@pytest.mark.parametrize(
    ("name", "block"), [("F21", (4, 3, "complex")), ("Q8xS3", (3, 2, "quaternion"))]
)
def test_complex_and_quaternionic_parts_on_unequal_orbits(name, block):
    table, generators = cosets.multiplication(name)
    orbits = [cosets.on_cosets(table, element, False) for element in (0, generators[-1])]
    assert block in compare(name, orbits, "real", np.random.default_rng(0))
