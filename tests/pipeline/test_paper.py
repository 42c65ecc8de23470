"""The examples that reproduce the paper's tables."""

import numpy as np
import pytest

from examples import block_arrow, change_of_basis, cone_table


def test_table_1():
    table, closed = cone_table.main(4, 4, 12, ("b1", "b2", "b4"), refine=8)
    values = np.reshape(list(table.values()), (4, 3))  # by cone, then whole, merged and cliques
    assert np.all(np.diff(values, axis=0) < 1e-6) and np.all(np.diff(values[:3], axis=1) < -1e-3)
    assert [*values[3], values[2, 2]] == pytest.approx([values[3, 0]] * 4, abs=1e-6)
    assert closed > 0.95


def test_table_2():
    results, optimum = change_of_basis.main()
    assert optimum == pytest.approx(-3.17, abs=0.005)
    for result in results.values():
        assert result.history[0].upper == pytest.approx(-np.sqrt(2))
        assert result.upper == pytest.approx(optimum, abs=1e-3)


def test_table_4(capsys):
    exact, table = block_arrow.main(size=4, head=4, constraints=15)
    whole, symmetric, cliques, both = (result.upper for result in table.values())
    assert exact.status == "optimal"
    assert exact.value < both <= min(symmetric, cliques) + 1e-6
    assert max(symmetric, cliques) < whole
    assert "(1, 16) (1, 4) (4, 2) (3, 2) (1, 2)" in capsys.readouterr().out
