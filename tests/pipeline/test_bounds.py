import json
import math

import numpy as np
import pytest

import symdss as sd
from symdss.pipeline.bounds import side
from symdss.pipeline.settings import Settings
from tests import planting
from tests.support import inner, least, planted, symmetric, verify

close = pytest.approx


@pytest.fixture(scope="module")
def arrow():
    cliques = sd.sparsify(sd.generators.block_arrow(3, 3, 3, 10))
    return cliques, sd.solve(cliques).value


def max_cut(n=8, field="real"):
    C = symmetric(np.random.default_rng(0), n, field)
    return C, [np.diag(e) for e in np.eye(n)], np.ones(n)


def assert_tightens(result, optimum):
    lower, upper = np.array([(entry.lower, entry.upper) for entry in result.history]).T
    assert np.all(lower[1:] >= lower[:-1] - 1e-6) and np.all(upper[1:] <= upper[:-1] + 1e-6)
    assert lower.max() - 1e-6 <= optimum <= upper.min() + 1e-6
    assert (result.lower, result.upper) == (lower[-1], upper[-1])


def test_a_bracket_with_its_two_certificates():
    C, A, b = max_cut()
    result = sd.solve(sd.Problem(C, A, b), cone="sdd")
    assert result.status == "bound" and 0 < result.gap < 1
    assert result.lower == close(np.trace(C) - np.abs(np.triu(C, 1)).sum() * 2)
    assert least(result.X[0]) > -1e-7 and least(result.Z[0]) > -1e-7
    assert (inner(C, result.X[0]), result.y @ b) == close((result.upper, result.lower))
    json.dumps(result.summary(), allow_nan=False)


@pytest.mark.parametrize("bound", ["upper", "lower", "both"])
def test_a_bound_that_is_the_optimum_is_shown_to_be(bound):
    C, A, b = np.diag([1.0, 2, 3, 4]) + 0.1 * np.pad(np.ones((3, 3)), (1, 0)), [np.eye(4)], [1]
    verify(sd.solve(sd.approximate(sd.Problem(C, A, b), "sdd", bound)), C, A, b)


def test_psd_principal_blocks_of_z_show_no_optimum():
    # Z = C is PSD on each clique of the path, but not as a whole.
    C = np.array([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]])
    result = sd.solve(sd.approximate(sd.Problem(C, [np.eye(3)], [1]), "sdd", "upper"))
    assert (result.status, result.lower, result.upper) == ("bound", -math.inf, close(0.1))


def pinned():
    """X is one matrix, which is definite but has factor width five."""
    X = np.ones((5, 5)) + 0.1 * np.eye(5)
    A = [np.outer(e, f) + np.outer(f, e) for k, e in enumerate(np.eye(5)) for f in np.eye(5)[k:]]
    return sd.Problem(np.eye(5), A, [inner(a, X) for a in A])


def test_an_infeasible_restriction_is_an_infinite_bound():
    result = sd.solve(sd.approximate(pinned(), "sdd", "upper"))
    assert (result.status, result.upper) == ("bound", math.inf)
    result = sd.solve(sd.approximate(pinned(), "dd", "both"))
    assert result.lower == close(5.5)


def test_an_infeasible_restriction_widens_or_turns_until_it_is_feasible():
    for options in ({"cone": "auto"}, {"cone": "sdd", "refine": 5}):
        result = sd.solve(sd.sparsify(pinned()), bound="upper", **options)
        assert result.history[0].upper == math.inf and result.upper == close(5.5)


def test_infeasible_and_unbounded_problems_keep_their_status():
    infeasible = sd.Problem(np.ones((3, 3)), [np.eye(3)], [-1])
    assert sd.solve(sd.approximate(infeasible, "dd", "both")).status == "infeasible"
    unbounded = sd.Problem(np.ones((3, 3)) - 2 * np.eye(3), [np.diag([1, -1, 0])], [0])
    assert sd.solve(sd.approximate(unbounded, "sdd", "both")).status == "unbounded"


@pytest.mark.parametrize("cone", ["dd", "sdd", "b2", "fw3"])
def test_refinement_closes_the_gap_on_the_cliques(arrow, cone):
    cliques, optimum = arrow
    result = sd.solve(cliques, "clarabel", cone=cone, refine=6)
    assert_tightens(result, optimum)
    first = result.history[0]
    assert result.upper - result.lower < 0.05 * (first.upper - first.lower)
    assert [entry.iteration for entry in result.history] == list(range(len(result.history)))


@pytest.mark.parametrize("field", ["real", "complex"])
def test_singular_iterates_do_not_stall_refinement(field):
    # The first X has rank one, and so has the optimum.
    C = symmetric(np.random.default_rng(1), 6, field)
    result = sd.solve(sd.approximate(sd.Problem(C, [np.eye(6)], [1]), "sdd", "upper"), refine=15)
    assert_tightens(result, least(C))
    assert result.history[0].upper > least(C) + 0.1 and result.upper == close(least(C), abs=1e-4)


def test_refinement_stops_at_the_gap_or_the_optimum():
    data = max_cut(6)
    reduced = sd.approximate(sd.Problem(*data), "b2", "both")
    result = sd.solve(reduced, gap=0.01)
    assert result.status == "bound" and 1e-6 < result.gap <= 0.01
    verify(sd.solve(reduced, refine=math.inf), *data)


def test_adaptive_mode_widens_only_the_blocks_to_blame():
    C, A, b = max_cut(8)
    idle = np.eye(9) + 0.05
    problem = sd.Problem([C, idle], [[a, None] for a in A], b)
    result = sd.solve(sd.sparsify(problem), cone="auto", bound="upper")
    verify(result, [C, idle], [[a, 0 * idle] for a in A], b)
    assert result.blocks == (8,)
    assert "b2 on 1 block, sdd on 1 block" in result.history[1].cones


def test_adaptive_mode_stops_at_the_gap():
    C, A, b, optimum = planted((16,), 6)
    result = sd.solve(sd.sparsify(sd.Problem(C, A, b)), cone="auto", gap=0.3)
    assert result.status == "bound" and result.gap <= 0.3
    assert_tightens(result, optimum)


def on_each_solve(monkeypatch, act):
    """Call `act(number, settings)` before each solve of a side."""
    calls, attempt = [], side.attempt

    def watched(chain, settings):
        calls.append(chain.bound)
        act(len(calls), settings)
        return attempt(chain, settings)

    monkeypatch.setattr(side, "attempt", watched)
    return calls


def test_an_interrupt_returns_the_best_bracket(arrow, monkeypatch):
    cliques, optimum = arrow

    def interrupt(number, settings):
        if number >= 4:
            raise KeyboardInterrupt

    on_each_solve(monkeypatch, interrupt)
    result = sd.solve(cliques, cone="sdd", refine=50)
    assert result.status == "bound" and "interrupted" in result.message
    assert_tightens(result, optimum)
    assert result.upper < result.history[0].upper
    with pytest.raises(KeyboardInterrupt):  # with nothing to return
        sd.solve(cliques, cone="sdd")


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Settings, "elapsed", property(lambda self: now[0]))
    return now


def test_the_time_limit_returns_the_best_bracket(arrow, monkeypatch, clock):
    cliques, optimum = arrow

    def tick(number, settings):
        clock[0] += 1000 if number == 4 else 1

    on_each_solve(monkeypatch, tick)
    result = sd.solve(cliques, cone="sdd", refine=50, time_limit=100)
    assert result.status == "bound" and "time limit of 100 s" in result.message
    assert_tightens(result, optimum)
    assert math.isfinite(result.gap)


def test_a_slow_side_leaves_the_other_its_share(arrow, monkeypatch, clock):
    def exhaust(number, settings):
        clock[0] += settings.remaining * (number == 1)

    calls = on_each_solve(monkeypatch, exhaust)
    result = sd.solve(arrow[0], cone="sdd", time_limit=100)
    assert clock[0] == close(50, rel=0.2) and result.status == "bound"
    assert math.isinf(getattr(result, calls[0])) and math.isfinite(getattr(result, calls[1]))
    assert f"no {calls[0]} bound: the time limit of 100 s" in result.message


def test_one_side_of_a_two_sided_chain(arrow):
    both = sd.approximate(arrow[0], "sdd", "both")
    result = sd.solve(both, bound="lower")
    assert (result.lower, result.upper) == (close(sd.solve(both).lower), math.inf)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"refine": -1}, "refine"),
        ({"refine": 1.5}, "refine"),
        ({"gap": math.nan}, "gap must"),
        ({"gap": 0.1}, "bound='both'"),
        ({"bound": "lower"}, "gives the upper bound"),
        ({"psd_up_to": 3}, "needs a cone"),
    ],
)
def test_bad_options(arrow, options, words):
    with pytest.raises(sd.InputError, match=words):
        sd.solve(sd.approximate(arrow[0], "sdd", "upper"), **options)


def test_refinement_needs_the_approximation_last(arrow):
    with pytest.raises(sd.InputError, match="ends with approximate"):
        sd.solve(sd.sparsify(sd.approximate(arrow[0], "b2")), refine=1)


@pytest.mark.parametrize(
    ("cone", "upper"),
    [("b16", -0.45856), ("b11", -0.06106), (sd.cones.block_factor_width(parts=10), 134.381)],
)
def test_the_bounds_that_the_papers_authors_saved(corpus, cone, upper):
    problem = sd.read(corpus / "sdpfw" / "SedumiDataEx10.mat")
    result = sd.solve(sd.approximate(problem, cone, "upper"))
    assert result.upper == close(upper, rel=1e-5, abs=1e-5)


def test_a_problem_that_no_cone_restricts_is_solved_once_with_all_the_time(
    arrow, monkeypatch, clock
):
    shares = []
    on_each_solve(monkeypatch, lambda number, settings: shares.append(settings.remaining))
    result = sd.solve(arrow[0], cone="dd", psd_up_to=6, refine=3, time_limit=100)
    assert (result.status, result.value, shares) == (
        "optimal",
        close(arrow[1]),
        [close(100, rel=0.2)],
    )


def test_a_refinement_too_large_for_memory_keeps_the_first_bounds(monkeypatch):
    monkeypatch.setenv("SYMDSS_MEMORY_GB", "0.5")
    reduced = sd.approximate(sd.generators.banded(300, 1), "dd", "upper")
    result = sd.solve(reduced, refine=2)
    assert result.upper == close(sd.solve(reduced).upper) and "refinement stopped" in result.message


@pytest.mark.parametrize("cone", ["diagonal", "dd", "sdd", "auto"])
def test_problems_without_rows_or_without_matrices(cone):
    linear = sd.Problem(np.array([1.0, 2]), [np.ones(2)], [3])
    bare = sd.Problem(np.diag([1.0, 2, 3]), [], [], offset=3)
    for problem in (linear, bare):
        result = sd.solve(problem, cone=cone, refine=1, symmetry=False, sparsity=False)
        assert (result.status, result.value) == ("optimal", close(3))


def test_bounds_after_symmetry_with_complex_blocks():
    # Matrices that commute with a cyclic shift of three copies have a real and a complex block.
    rng, shift = np.random.default_rng(0), np.kron(np.roll(np.eye(3), 1, axis=0), np.eye(4))
    C, B = (
        M + shift @ M @ shift.T + shift.T @ M @ shift for M in (symmetric(rng, 12) for _ in "CB")
    )
    data = C, [np.eye(12), B], [12, np.trace(B)]
    reduced = sd.symmetrize(sd.Problem(*data))
    assert sorted(block.field for block in reduced.blocks) == ["complex", "real"]
    optimum = sd.solve(sd.Problem(*data), symmetry=False).value
    result = sd.solve(reduced, "clarabel", cone="dd", refine=8)
    assert_tightens(result, optimum)
    assert result.gap < 0.01 and least(result.X[0]) > -1e-5 and least(result.Z[0]) > -1e-5


@pytest.mark.parametrize("cone", ["sdd", "b2", "dd"])
@pytest.mark.parametrize("seed", range(2))
def test_refined_bounds_do_not_depend_on_the_units(cone, seed):
    rng = np.random.default_rng(seed)
    tidy = planting.planted(rng, ["psd", "hermitian", "nonnegative"])
    brackets = []
    for planted_problem, unit in ((tidy, 1.0), tidy.rescaled(rng, 1e6)):
        problem, optimum = planted_problem.stated()
        result = sd.solve(problem, cone=cone, refine=1, symmetry=False)
        assert result.status in ("bound", "optimal")
        assert planting.fault(result, optimum, unit) is None
        brackets.append([result.lower / unit, result.upper / unit])
    assert cone == "dd" or brackets[1] == close(brackets[0], rel=1e-3, abs=1e-3)


def test_refinement_on_cliques_drops_the_rows_that_tie_them():
    problem = sd.generators.banded(14, 5)
    cliques = sd.sparsify(problem)
    result = sd.solve(cliques, cone="sdd", refine=2)
    assert_tightens(result, sd.solve(problem).value)
    assert result.history[0].upper == close(sd.solve(cliques, cone="sdd").upper)
    assert min(stage.constraints for stage in result.stages[2:]) < cliques.problem.constraints / 2
