import itertools
import math
import re
from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.core.point import Cover, Partial
from symdss.pipeline.proving import candidates, prove, search
from symdss.pipeline.settings import Settings
from symdss.proof.claims import Unproved
from tests.proof.exact import nearest_solution, rational, real_form, semidefinite
from tests.proof.planting import KINDS, planted, stated

STATEMENTS = list(itertools.product(["primal", "dual"], ["min", "max"]))
SWAP = np.array([[0.0, 1], [1, 0]])


def brackets(result, optimum, width=1e-5):
    assert result.proved and result.lower <= optimum <= result.upper, result.message
    assert result.upper - result.lower <= width * abs(optimum), result.message
    printed = re.search(r"(\S+) <= optimum <= (\S+)", result.verify())
    assert Fraction(printed[1]) <= result.lower and result.upper <= Fraction(printed[2])


def flat(blocks):
    """Real coordinates in fractions, whose dot product is that of the blocks."""
    parts = [part.ravel() for block in blocks for part in (block.real, block.imag)]
    return rational(np.concatenate(parts))


def in_cone(vector, kinds, primal):
    for kind in kinds:
        size = 3 if kind in ("nonnegative", "soc", "free") else 9
        v, w, vector = vector[:size], vector[size : 2 * size], vector[2 * size :]
        if size == 9:
            v, w = v.reshape(3, 3), w.reshape(3, 3)
            assert semidefinite(np.block([[v, -w], [w, v]]))
        assert kind != "nonnegative" or min(v) >= 0
        assert kind != "doubly" or not primal or v.min() >= 0
        assert kind != "soc" or (v[0] >= 0 and v[0] ** 2 >= v[1:] @ v[1:])
        assert kind != "free" or primal or not v.any()


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize(
    "kinds", [*([k] for k in KINDS[:-1]), ["psd", "free"], KINDS], ids="+".join
)
def test_fractions_confirm_the_proof(kinds, dependent):
    C, A, b, optimum = planted(1, kinds, dependent=dependent)
    result = sd.solve(stated(C, A, b, optimum, kinds)[0], proof=True)
    brackets(result, optimum)
    c, rows, b = flat(C), np.array([flat(row) for row in A]), rational(b)
    x = nearest_solution(rows, b, flat(result.X))
    in_cone(x, kinds, primal=True)
    assert c @ x <= result.upper and max(abs(x - flat(result.X))) < 1e-9

    free = (
        flat([np.full(block.shape, kind == "free") for block, kind in zip(C, kinds, strict=True)])
        > 0
    )
    y = nearest_solution(rows.T[free], c[free], rational(result.y))
    assert min(flat(result.N)) >= 0
    in_cone(c - rows.T @ y - flat(result.N), kinds, primal=False)
    assert b @ y >= result.lower


@pytest.mark.parametrize("digits", [0, 6, 12])
def test_the_optimum_is_never_outside_a_proved_bracket(digits):
    rng, tight = np.random.default_rng(digits), 0
    for seed, (form, sense) in enumerate(STATEMENTS * 4):
        choices = [kind for kind in KINDS if form == "primal" or kind != "doubly"]
        kinds = [rng.choice(choices[:-1]), *rng.choice(choices, 2)]
        problem, optimum = stated(*planted(seed, kinds, digits, seed % 3 == 0), kinds, form, sense)
        result = sd.solve(problem, proof=True)
        assert result.lower <= optimum <= result.upper
        tight += result.proved and result.upper - result.lower <= 1e-5 * abs(optimum)
    assert tight >= 15


def test_no_proof_is_found_for_a_wrong_answer():
    """The point of a nearby problem is feasible for it to 1e-9, and better than its optimum."""
    problem, nearby = (sd.Problem(SWAP, [np.eye(2)], [b]) for b in (1.0, 1 + 1e-9))
    claimed = replace(sd.solve(nearby, proof=True), problem=problem)
    brackets(prove(replace(claimed, proof=None), Settings()), -1)


def test_rows_that_differ_in_their_last_bit_are_not_taken_for_one():
    a = next(v for v in 1.5 + np.arange(9) * 2.0**-52 if v * 2**0.5 == np.nextafter(v, 2) * 2**0.5)
    same = sd.Problem(np.eye(2), [a * SWAP, a * SWAP], [1, 1])
    infeasible = sd.Problem(np.eye(2), [a * SWAP, np.nextafter(a, 2) * SWAP], [1, 1])
    assert not (same.A != infeasible.A).nnz
    result = sd.solve(same, proof=True)
    brackets(result, 1 / Fraction(a))
    with pytest.raises(Unproved, match="dependent to rounding, but not exactly"):
        replace(result, problem=infeasible).verify()
    result = sd.solve(infeasible, proof=True)
    assert result.upper == math.inf and "not exactly" in result.message


def test_a_side_without_an_interior_is_infinite_and_the_message_says_why():
    v = np.array([1.0, 3.0])  # X is a multiple of (3, -1)(3, -1)'.
    result = sd.solve(sd.Problem(SWAP, [np.outer(v, v), np.eye(2)], [0, 10]), proof=True)
    assert result.lower <= -6 and result.upper == math.inf
    assert "no proof of the upper bound" in result.message and "no interior" in result.message


def test_entries_that_the_rows_force_to_zero_need_no_margin():
    brackets(sd.solve(sd.relaxations.theta_prime(nx.petersen_graph()), proof=True), 4)
    for order in range(3, 12):  # A path is perfect, so the bound is its stability number.
        path = sd.relaxations.theta_prime(nx.path_graph(order))
        brackets(sd.solve(path, proof=True), (order + 1) // 2)
    # Minimise y0 + y1 with y0 y1 >= 1, and y0 = 4 written as two inequalities.
    F = [[np.diag([1.0, 0]), np.array([1.0, -1])], [np.diag([0.0, 1]), None]]
    problem = sd.Problem.from_lmi([1, 1], [SWAP, np.array([4.0, -4])], F)
    brackets(sd.solve(problem, proof=True), 4.25)


def path(n, field=1.0):
    """The least of <C, X> with unit diagonal is -2(n - 1), for any phases on a path."""
    upper = sp.eye_array(n, k=1) * field
    diagonal = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
    return sd.Problem(upper + upper.conj().T, diagonal, np.ones(n))


@pytest.mark.parametrize("field", [1.0, 1j])
@pytest.mark.parametrize("form", ["grone", "agler"])
def test_a_chordal_point_is_proved_on_its_cliques(form, field):
    result = sd.solve(sd.sparsify(path(250, field), form=form), proof=True)
    brackets(result, -498)
    assert isinstance(result.point.x, Partial) and len(result.point.x.values) < 1000


def test_cliques_that_are_not_chordal_prove_nothing():
    """Each edge of the square is PSD, but the signs around it allow no completion."""
    C = np.zeros((4, 4))
    C[[0, 1, 2, 0], [1, 2, 3, 3]] = -1, -1, -1, 1
    result = sd.solve(sd.Problem(C + C.T, [np.diag(e) for e in np.eye(4)], np.ones(4)), proof=True)
    positions, c, _ = result.problem.support
    values = np.where(c == 0, 1.0, -0.99 * c)
    for parent in itertools.product([-1], [0], [0, 1], [-1, 0, 1, 2, 3]):
        cover = Cover(np.array([0, 1, 1, 2, 2, 3, 0, 3]), np.arange(0, 9, 2), np.array(parent))
        point = replace(result.point, x=Partial(positions, values, {0: cover}))
        with pytest.raises(Unproved, match="X is not"):
            replace(result, point=point).verify()


@pytest.mark.parametrize("options", [{"cone": "dd"}, {"cone": "sdd", "refine": 2}, {"cone": "b2"}])
def test_the_bounds_of_an_approximation_are_proved(options):
    problem = sd.relaxations.theta(nx.cycle_graph(7))
    plain, result = (sd.solve(problem, symmetry=False, proof=p, **options) for p in (False, True))
    brackets(result, 7 / (1 + 1 / math.cos(math.pi / 7)), width=2)
    assert (result.lower, result.upper) == pytest.approx((plain.lower, plain.upper), rel=0.02)
    upper = sd.solve(sd.approximate(problem, options["cone"], "upper"), proof=True)
    assert upper.proved and upper.value == upper.upper > 3.3176


@pytest.mark.parametrize(
    ("problem", "status", "value"),
    [
        (sd.Problem(SWAP, [np.eye(2), SWAP], [1, 2]), "infeasible", math.inf),
        (sd.Problem(np.eye(2), [SWAP, SWAP], [1, 2], "max"), "infeasible", -math.inf),
        (sd.Problem(-np.eye(2), [SWAP], [1]), "unbounded", -math.inf),
        (sd.Problem.from_lmi([1], np.eye(2), [np.diag([1, -1])]), "infeasible", math.inf),
        (sd.Problem.from_lmi([1], SWAP, [np.eye(2)], "max"), "unbounded", math.inf),
    ],
)
def test_rays_are_proved(problem, status, value):
    result = sd.solve(problem, proof=True)
    assert (result.status, result.proved) == (status, True), result.message
    assert result.lower == result.upper == value and f"optimum = {value}" in result.verify()
    if status == "unbounded":
        ray_alone = replace(result.proof, witnesses=result.proof.witnesses[:1])
        with pytest.raises(Unproved, match="but the proof gives"):
            replace(result, proof=ray_alone).verify()


def test_an_exhausted_time_limit_leaves_the_point_at_hand_to_prove():
    problem = path(6)
    rough = sd.solve(problem, sparsity=False)
    point = replace(rough.point, x=0.9 * rough.point.x, y=rough.point.y + 0.01)
    brackets(prove(replace(rough, point=point), Settings(time_limit=1e-9)), -10, width=0.2)
    result = sd.solve(problem, time_limit=1e-9, proof=True)
    assert result.lower <= -10 <= result.upper and result.proved == (result.proof is not None)


@pytest.fixture(scope="module")
def proved():
    return sd.solve(stated(*planted(0, KINDS), KINDS)[0], proof=True), planted(0, KINDS)[-1]


def test_a_bound_past_the_optimum_is_rejected(proved):
    result, optimum = proved
    above, below = np.nextafter(optimum, [np.inf, -np.inf])
    for change in ({"lower": above}, {"upper": below}, {"lower": math.nan}, {"lower": math.inf}):
        assert not replace(result, **change).proved
        with pytest.raises(Unproved, match="but the proof gives"):
            replace(result, proof=replace(result.proof, **change), **change).verify()
    assert replace(result, lower=result.lower - 1).verify()


def test_an_altered_point_is_rejected(proved):
    result, _ = proved
    x, y, signs = result.point.x, result.point.y, result.point.signs
    changes = [{"x": x + 1e-3 * e} for e in np.eye(len(x))] + [{"x": x[1:]}, {"x": x * np.nan}]
    changes += [{"y": y + 1e-3 * e} for e in np.eye(len(y))] + [{"ray": True}, {"signs": signs + 1}]
    for change in changes:
        with pytest.raises(Unproved):
            replace(result, point=replace(result.point, **change)).verify()


def test_no_choice_in_a_witness_is_trusted(proved):
    result, _ = proved
    primal, dual = result.proof.witnesses
    how = primal.correction
    for change in (
        {"singular_value": 1e9},
        {"singular_value": -1.0},
        {"rows": how.rows[1:]},
        {"rows": how.rows[[0, *range(len(how.rows))]]},
        {"weights": 0 * how.weights},
        {"weights": -how.weights},
    ):
        witnesses = replace(primal, correction=replace(how, **change)), dual
        with pytest.raises(Unproved):
            replace(result, proof=replace(result.proof, witnesses=witnesses)).verify()


def test_an_eigenvalue_of_minus_1e_17_is_rejected():
    """Z is diag(1, -y), which floating point would call PSD beside its largest entry."""
    result = sd.solve(sd.Problem(np.diag([1.0, 0]), [np.diag([0.0, 1])], [1]), proof=True)
    assert result.lower <= 0 and semidefinite(real_form(result.Z[0]))
    dual = result.proof.witnesses[-1]
    assert dual.side == "dual"
    with pytest.raises(Unproved):
        replace(result, lower=1e-18, point=replace(result.point, y=np.array([1e-17]))).verify()


def test_the_lovasz_number_of_a_hamming_graph(corpus):
    result = sd.solve(sd.read(corpus / "dimacs" / "hamming_10_2.mat.gz"), proof=True)
    assert result.proved and result.lower <= Fraction(-512, 5) <= result.upper
    assert result.upper - result.lower < 1e-6 * 102.4


def test_an_ill_conditioned_solution_gets_its_margin_from_another_solve(corpus):
    result = sd.solve(sd.read(corpus / "sdplib" / "control1.dat-s"), proof=True)
    assert result.proved and 17.7845 < result.lower < result.upper < 17.7847


@pytest.mark.parametrize(("margin", "status"), [(1e-6, "optimal"), (10.0, "bound")])
def test_a_model_keeps_its_proved_bounds_however_far_the_point_moved(monkeypatch, margin, status):
    monkeypatch.setattr(candidates, "_FREE_MARGIN", margin)
    monkeypatch.setattr(search, "_LOSS", 3e6 * margin)
    X, edges = cp.Variable((10, 10), PSD=True), nx.to_numpy_array(nx.petersen_graph())
    model = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, cp.multiply(edges, X) == 0])
    result = sd.solve(model, proof=True)
    assert result.status == status and np.linalg.eigvalsh(X.value)[0] > 0
    brackets(result, 4, width=1 if status == "bound" else 1e-5)
