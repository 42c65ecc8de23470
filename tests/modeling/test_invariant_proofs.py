import ast
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import symdss as sd
from symdss.cli import main
from symdss.groups import cyclic, symmetric
from symdss.modeling.invariant import certificate
from symdss.modeling.invariant.orbitals import Orbitals
from symdss.proof.balls import Ball
from symdss.proof.claims import Unproved
from tests.modeling.test_invariant import GROUPS, cycle_theta, identity, random_data
from tests.modeling.test_invariant_lmi import correlation, from_lmi, planted
from tests.proof.exact import rational, semidefinite


def proved(problem, **options):
    result = sd.solve(problem, proof=True, **options)
    assert result.proved, result.message
    assert "orbitals were verified" in result.verify()
    return result


def assert_brackets(result, optimum, width=1e-5):
    assert result.gap < width, result.message
    assert Fraction(result.lower) <= optimum <= Fraction(result.upper)


def test_theta_of_the_pentagon_is_the_root_of_five():
    result = proved(cycle_theta(5))
    assert (result.status, result.gap < 1e-6) == ("optimal", True)
    assert Fraction(result.lower) ** 2 <= 5 <= Fraction(result.upper) ** 2
    assert "sampled" not in result.verify()


@pytest.mark.parametrize("name", GROUPS)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_dual_point_is_feasible_for_the_full_matrices_in_fractions(name, nonnegative):
    C, A, b = random_data(GROUPS[name])
    result = proved(sd.InvariantProblem(GROUPS[name], C, A, b, nonnegative=nonnegative))
    y, N = rational(result.y), rational(result.N[0])
    assert result.gap < 1e-5
    assert N.min() >= 0
    assert semidefinite(rational(C) - np.tensordot(y, rational(A), 1) - N)
    assert Fraction(result.lower) <= y @ rational(b)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_an_lmi_with_a_rational_optimum_in_any_units(scale):
    group = sd.groups.direct_product(symmetric(7), symmetric(4), cyclic(2))

    def entry(x, i, j):
        if max(i, j) < 7:
            return scale * correlation(x, i, j)
        return correlation(x[1:], i, j) * (7 <= min(i, j) <= max(i, j) < 11)

    problem = from_lmi([1, 1, 1], [(group, entry)], equalities=lambda x: x[2] - 3 * x[0], offset=2)
    result = proved(problem)
    assert_brackets(result, 2 - Fraction(4, 6) - Fraction(1, 3))
    assert "affine and invariant was only sampled" in result.verify()


@pytest.mark.parametrize("seed", range(2))
def test_planted_lmis_in_wild_units(seed):
    c, lmis, options, _, optimum = planted(seed, spread=3)
    result = proved(from_lmi(c, lmis, **options))
    assert result.gap < 1e-4
    assert result.lower - 1e-9 <= optimum <= result.upper + 1e-9  # the data is rounded


def test_dependent_constraints_and_entries_that_are_forced_to_zero():
    def close(i, j):
        return (i != j) & (np.bitwise_count(i ^ j) < 4)

    cube = sd.groups.wreath_product(cyclic(2), symmetric(6), action="product")
    A = [identity, close, lambda i, j: 2 * (i == j)]
    assert_brackets(proved(sd.InvariantProblem(cube, 1, A, [1, 0, 2], "max", True)), 4)


def test_alpha_7():
    result = proved(sd.relaxations.crossing(7))
    assert 4.3593 <= result.lower <= result.upper < 4.3594


def test_a_bound_on_codes():
    assert_brackets(proved(sd.relaxations.binary_code(8, 4)), 16)


def test_approximations_and_rays():
    c, lmis, options, _, optimum = planted(2)
    result = proved(from_lmi(c, lmis, **options), cone="sdd", bound="upper")
    assert (result.status, result.lower) == ("bound", -math.inf)
    assert optimum <= result.upper < math.inf
    result = proved(sd.InvariantProblem(cyclic(4), 0, [identity, 1], [1, 5]))
    assert (result.status, result.lower) == ("infeasible", math.inf)
    result = proved(from_lmi([1], [(cyclic(4), lambda x, i, j: 1 + x[0] * (i == j))], "max"))
    assert (result.status, result.lower) == ("unbounded", math.inf)


def test_the_statement_says_how_far_the_data_was_compared():
    assert "of A[0], fixed was only sampled" in proved(cycle_theta(7, samples=20)).verify()
    problem = sd.InvariantProblem(cyclic(3), lambda i, j: 1 + 1e-14 * i, [identity], [1])
    assert "of C holds only up to rounding" in proved(problem).verify()


def test_a_wrong_decomposition_proves_nothing_wrong():
    problem = cycle_theta(7)
    problem._form.basis = problem._form.basis[[3, 0, 1, 2]]
    result = sd.solve(problem, proof=True)
    assert result.lower <= 7 / (1 + 1 / math.cos(math.pi / 7)) <= result.upper
    assert not problem.finish(sd.solve(problem.problem, proof=True)).proved


def test_a_least_eigenvalue_of_minus_1e_17_is_refused():
    orbitals = Orbitals(symmetric(1025).permutations())
    for entry, expected in [(-(2**-10) * (1 - 1e-9), True), (np.nextafter(-(2**-10), -1), False)]:
        entries = Ball.of(np.array([1, entry]) / 16)
        assert certificate.is_semidefinite_on_orbitals(orbitals, entries) == expected


@pytest.mark.parametrize("fault", ["bound", "x", "y", "data", "group"])
def test_an_altered_proof_is_rejected(fault):
    result = proved(cycle_theta(7))
    program, (primal, dual) = result.proof.program, result.proof.witnesses
    if fault == "bound":
        result = replace(result, upper=result.lower)
    elif fault == "x":
        primal = replace(primal, point=replace(primal.point, x=1.001 * primal.point.x))
    elif fault == "y":
        dual = replace(dual, point=replace(dual.point, y=0.999 * dual.point.y))
    elif fault == "data":
        program = replace(program, c=program.c - 1e-4)
    else:
        program = replace(program, matrices=(Orbitals(np.array([[2, 0, 3, 4, 5, 6, 1]])),))
    proof = replace(result.proof, program=program, witnesses=(primal, dual))
    with pytest.raises(Unproved):
        replace(result, proof=proof).verify()


def test_a_proof_is_saved_and_verified_by_the_command(tmp_path, capsys):
    result, path = proved(sd.relaxations.binary_code(4, 2)), tmp_path / "code.result"
    sd.save_result(result, path)
    loaded = sd.load_result(path)
    assert np.array_equal(loaded.Z[1], result.Z[1])
    assert np.array_equal(loaded.y, result.y)
    assert main(["verify", str(path)]) == 0
    assert result.verify() in capsys.readouterr().out


def test_the_checker_imports_no_reduction_and_no_solver():
    own = {f"symdss.modeling.invariant.{name}" for name in ("certificate", "orbitals", "program")}
    layers = {"core", "linalg", "proof", "errors", "machine", "deadline"}
    for name in own:
        source = Path(certificate.__file__).with_name(name.rpartition(".")[2] + ".py")
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("symdss"):
                layer = f"{node.module}.{node.names[0].name}".split(".")[1]
                assert node.module in own or layer in layers
