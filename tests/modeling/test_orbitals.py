import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symdss as sd
from symdss.algebra import groups
from symdss.algebra.orbitals import orbitals
from symdss.modeling.invariant import commutant
from symdss.modeling.invariant import orbitals as module
from symdss.modeling.invariant.orbitals import Orbitals

GROUPS = {
    "one point": groups.trivial(1),
    "trivial": groups.trivial(3),
    "cyclic": groups.cyclic(12),
    "pairs": groups.symmetric(7).on_tuples(2),
    "many generators": groups.direct_product(*[groups.cyclic(2)] * 9),
    "wreath": groups.wreath_product(groups.cyclic(3), groups.dihedral(4), action="product"),
}


def assert_labels_are_orbitals(group, seed):
    algebra = Orbitals(group.permutations(), seed)
    labels = orbitals(group.generators, group.degree)[0]
    assert np.array_equal(algebra.label(*np.indices(labels.shape)), labels)
    assert np.array_equal(algebra.row(group.degree - 1), labels[-1])
    assert np.array_equal(algebra.sizes, np.bincount(labels.ravel()))
    assert np.array_equal(algebra.transpose[labels], labels.T)
    assert algebra.verified


@pytest.mark.parametrize("name", GROUPS)
def test_stabilisers_find_the_orbitals(name):
    for seed in range(3):
        assert_labels_are_orbitals(GROUPS[name], seed)


@given(st.lists(st.permutations(range(7)), min_size=1, max_size=2), st.integers(0, 99))
def test_stabilisers_find_the_orbitals_of_any_group(permutations, seed):
    assert_labels_are_orbitals(groups.Group(permutations).on_subsets(2), seed)


@pytest.mark.parametrize("name", GROUPS)
def test_the_regular_representation_keeps_products_and_transposes(name):
    rng, n = np.random.default_rng(0), GROUPS[name].degree
    algebra = Orbitals(GROUPS[name].permutations())
    x, y = rng.standard_normal((2, algebra.dimension))
    left, mirrored = commutant.regular(algebra, np.array([x, x[algebra.transpose]]))
    labels = algebra.label(*np.indices((n, n)))
    X, Y, product = ((v / np.sqrt(algebra.sizes))[labels] for v in (x, y, left @ y))
    assert np.allclose(product, X @ Y)
    assert np.allclose(mirrored, left.T)
    assert np.allclose(left @ commutant.identity(algebra), x)


@pytest.mark.parametrize("name", GROUPS)
@pytest.mark.parametrize("stored", [0, 40, 10**6])
def test_the_structure_constants_are_those_of_the_matrices(name, stored, monkeypatch):
    monkeypatch.setattr(module, "_STORED", stored)
    algebra = Orbitals(GROUPS[name].permutations())
    labels, d = algebra.label(*np.indices((algebra.n,) * 2)), algebra.dimension
    x, y = np.random.default_rng(0).integers(99, size=(2, d))
    product = np.zeros(d, dtype=int)
    for k, a, b, count in algebra.constants():
        product[k] += np.sum(x[a] * y[b] * count)
    assert np.array_equal(product[labels], x[labels] @ y[labels])


def test_classes_that_are_less_than_orbitals_are_not_verified(monkeypatch):
    monkeypatch.setattr(module, "_CONFIRMATIONS", -9)  # the search stops after one generator
    rng, outcomes = np.random.default_rng(0), []
    for k in range(1, 41):
        group = groups.Group([rng.permutation(6) for _ in range(2)])
        group = [group, group.on_subsets(2), groups.cyclic(k), groups.dihedral(k)][k % 4]
        algebra = Orbitals(group.permutations(), k)
        outcomes.append(algebra.dimension == orbitals(group.generators, group.degree)[0].max() + 1)
        assert algebra.verified == outcomes[-1]
    assert 5 < sum(outcomes) < 35


def test_the_johnson_scheme_of_a_large_degree():
    algebra = Orbitals(groups.symmetric(50).on_subsets(3).permutations())
    assert (algebra.sizes // 19600).tolist() == [1, 3 * 47, 3 * 47 * 23, 47 * 46 * 45 // 6]


@pytest.mark.parametrize("group", [groups.trivial(2000), groups.cyclic(50_000)])
def test_an_algebra_too_large_is_refused(group, monkeypatch):
    monkeypatch.setenv("SYMDSS_MEMORY_GB", "4")
    with pytest.raises(sd.LimitError, match="state it as a Problem"):
        Orbitals(group.permutations())
