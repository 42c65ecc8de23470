import io

import numpy as np
import pytest

import symdss as sd

pytest.importorskip("matplotlib")


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes


def test_structure_shows_the_pattern_its_fill_and_the_cliques():
    C = np.roll(np.eye(4), 1, axis=0)
    problem = sd.Problem(C + C.T, [np.eye(4)], [1])
    before, after, sizes = rendered(sd.plots.structure(sd.sparsify(problem)))
    image = before.images[0].get_array()
    assert np.array_equal(image == 3, C + C.T + np.eye(4) > 0) and np.sum(image == 2) == 2
    assert np.array_equal(after.images[0].get_array() > 0, np.kron(np.eye(2), np.ones((3, 3))))
    assert sizes.lines[0].get_xydata().tolist() == [[3, 2]]


def test_structure_of_a_huge_block_and_of_a_linear_program():
    axes = rendered(sd.plots.structure(sd.generators.banded(200_000, 1)))
    assert axes[0].images[0].get_array().shape == (300, 300)
    axes = rendered(sd.plots.structure(sd.Problem(np.ones(3), [np.array([1, 0, 2])], [1])))
    assert axes[0].images[0].get_array().tolist() == [[3, 0, 3]]


def test_bounds_and_sizes():
    cliques = sd.sparsify(sd.generators.block_arrow(2, 2, 2, 4))
    result = sd.solve(cliques, cone="sdd", refine=2)
    upper, lower = rendered(sd.plots.bounds(result))[0].lines
    assert list(upper.get_ydata()) == [entry.upper for entry in result.history]
    assert lower.get_ydata()[-1] == result.lower
    assert rendered(sd.plots.clique_sizes(cliques))[0].lines[0].get_xydata().tolist() == [[4, 2]]
    with pytest.raises(sd.InputError, match="no history"):
        sd.plots.bounds(sd.solve(cliques))


def test_slices_of_a_path_are_a_square_a_disc_and_a_diamond():
    def path(a, b):
        return np.array([[1, a, np.nan], [a, 1, b], [np.nan, b, 1]])

    regions = {"cliques": [([0, 1], "psd"), ([1, 2], "psd")], "sdd": "sdd", "dd": sd.cones.dd}
    patches = rendered(sd.plots.slices(path, regions))[0].patches
    for patch, norm in zip(patches, (np.inf, 2, 1), strict=True):
        assert np.allclose(np.linalg.norm(patch.get_xy(), norm, axis=1), 1, atol=0.01)
    with pytest.raises(sd.InputError, match="not in the region"):
        sd.plots.slices(path, regions, inside=(2, 0))
