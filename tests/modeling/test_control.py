import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.signal
import scipy.sparse as sp

from symdss.errors import InputError
from symdss.modeling.control import hinf_norm, hinf_problem, sea_star
from symdss.modeling.control.dyadic import Dyadic
from symdss.pipeline.solve import solve


def stable(seed, n, inputs, outputs, margin=0.3):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + margin) * np.eye(n)
    shapes = (n, inputs), (outputs, n), (outputs, inputs)
    return A, *(rng.standard_normal(shape) for shape in shapes)


def swept(A, B, C, D, point=lambda angle: 1j * np.tan(angle / 2)):
    """The peak gain, from a grid and a local search."""

    def loss(angle):
        return -np.linalg.norm(C @ np.linalg.solve(point(angle) * np.eye(len(A)) - A, B) + D, 2)

    grid, step = np.linspace(0, np.pi, 600, retstep=True)
    best = min(grid, key=loss)
    bounds = best - step, best + step
    return -scipy.optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-10}).fun


def assert_proves(bound, A, B, C, D):
    P = bound.P
    corner = D.T @ D - bound.upper**2 * np.eye(D.shape[1])
    lmi = np.block([[A.T @ P + P @ A + C.T @ C, P @ B + C.T @ D], [B.T @ P + D.T @ C, corner]])
    assert np.linalg.eigvalsh(lmi)[-1] <= 1e-13 * np.abs(lmi).max()
    assert np.linalg.eigvalsh(P)[0] > 0


@pytest.fixture(scope="module")
def network():
    return sea_star(head=3, arms=2, knuckles=1, knuckle_size=1, links=1, seed=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_dense_p_gives_the_norm(seed):
    system = stable(seed, 1 + seed, 1 + seed % 3, 1 + seed % 2, [0.3, 0.02][seed % 2])
    bound, norm = hinf_norm(*system), swept(*system)
    assert bound.status == "optimal"
    assert norm <= bound.upper <= norm * (1 + 1e-6)
    assert bound.lower == pytest.approx(norm, rel=1e-8)
    assert_proves(bound, *system)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
def test_a_resonance_has_its_closed_form(damping):
    bound = hinf_norm([[0, 1], [-1, -2 * damping]], [0, 1], [1, 0])
    assert bound.upper == pytest.approx(0.5 / damping / np.sqrt(1 - damping**2), rel=1e-6)


def test_units_do_not_matter():
    A, B, C, D = stable(1, 6, 2, 2)
    units = np.logspace(-6, 6, 6)
    scaled = 1e7 * A * units[:, None] / units, 1e-5 * B * units[:, None], 1e3 * C / units, 1e-9 * D
    assert 1e9 * hinf_norm(*scaled).upper == pytest.approx(swept(A, B, C, D), rel=1e-6)


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        ((np.diag([-1e-4, -1, -1e5]), [1e-4, 1, 1e5], [1, 1, 1]), 3),  # stiff
        ((np.diag([-1, -2, -3]), [1, 0, 1], [1, 1, 0], 0.5), 1.5),  # not minimal
        ((np.diag([-1, -1 - 1e-7]), [1, 1], [1, -1]), 1 - 1 / (1 + 1e-7)),  # nearly equal
        ((-1, 1, -1, 1), 1),  # the peak is at infinity
        ((-1, 1, -2, 1), 1),  # all-pass
        ((10 * np.eye(8, k=1) - np.eye(8), np.eye(8)[-1], np.eye(8)[0]), 1e7),
    ],
)
def test_awkward_systems(system, norm):
    bound = hinf_norm(*system)
    assert bound.status == "optimal"
    assert 1 - 1e-8 <= bound.upper / norm <= 1 + 1e-5


def test_static_and_zero_systems():
    assert hinf_norm([], [], [], [[3, 4]]).upper == pytest.approx(5)
    assert hinf_norm(-1, 0, 1, -2).upper == 2
    assert hinf_norm(-1, 1, 0).upper == 0
    cancelled = hinf_norm(np.diag([-1, -2]), [1, 0], [0, 1])
    assert cancelled.lower == 0 and cancelled.upper < 1e-4


def test_systems_of_other_libraries():
    control = pytest.importorskip("control")
    system = stable(0, 3, 2, 2)
    assert hinf_norm(control.ss(*system)).upper == pytest.approx(swept(*system), rel=1e-6)
    assert hinf_norm(control.tf([3], [1, 2])).upper == pytest.approx(1.5, rel=1e-6)
    assert hinf_norm(scipy.signal.lti([3], [1, 2])).upper == pytest.approx(1.5, rel=1e-6)
    assert hinf_norm(control.ss(-0.5, 1, 1, 0, dt=0.1)).upper == pytest.approx(2, rel=1e-6)
    with pytest.raises(InputError, match="state-space"):
        hinf_norm(control.tf([1, 0, 0], [1, 2]))


def test_a_discrete_system_gets_its_own_p():
    A, B, C, D = stable(2, 4, 2, 1)
    A = scipy.linalg.expm(A)
    bound = hinf_norm(A, B, C, D, discrete=True)
    assert bound.upper == pytest.approx(swept(A, B, C, D, lambda t: np.exp(1j * t)), rel=1e-6)
    step, output = np.hstack([A, B]), np.hstack([C, D])
    before = scipy.linalg.block_diag(bound.P, bound.upper**2 * np.eye(2))
    assert np.linalg.eigvalsh(step.T @ bound.P @ step + output.T @ output - before)[-1] < 1e-12


def exact(matrix):
    return np.vectorize(Fraction, otypes=[object])(np.atleast_2d(matrix))


def is_positive_definite(matrix):
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return not len(matrix)


def assert_theorem(bound, system, discrete):
    """The bounded real lemma on the given numbers, in fractions."""
    A, B, C, D = map(exact, system)
    step, output, P = np.hstack([A, B]), np.hstack([C, D]), bound.P_exact
    state, inputs = np.split(np.eye(step.shape[1], dtype=object), [len(A)])
    if discrete:
        growth = step.T @ P @ step - state.T @ P @ state
    else:
        growth = step.T @ P @ state + state.T @ P @ step
    supply = Fraction(bound.upper) ** 2 * inputs.T @ inputs - output.T @ output
    assert is_positive_definite(P) and is_positive_definite(supply - growth)


def companion_peak(A, C, D, points):
    """The largest gain of a companion form at these points, evaluated in 60 digits."""
    mp = pytest.importorskip("mpmath")
    above, below = C[0].tolist(), [1.0, *(-A[0]).tolist()]
    with mp.workdps(60):

        def loss(t):
            z = points(mp, t)
            return -float(abs(D.item() + mp.polyval(above, z) / mp.polyval(below, z)))

        grid, step = np.linspace(0, 1, 300, retstep=True)
        losses = np.array([loss(t) for t in grid])
        dips = grid[(losses <= np.roll(losses, 1)) & (losses <= np.roll(losses, -1))]
        options = {"xatol": 1e-10}
        return -min(
            scipy.optimize.minimize_scalar(loss, bounds=(t - step, t + step), options=options).fun
            for t in dips
        )


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize(
    ("design", "discrete", "points"),
    [
        ((6, 0.5, 0.004), True, lambda mp, t: mp.expj(0.02 * t)),
        ((8, 2, 0.02), True, lambda mp, t: mp.expj(0.08 * t)),
        ((6, 1, 0.994, "high"), True, lambda mp, t: -mp.expj(0.03 * t)),
        ((4, 1, [500, 501], "band", True), False, lambda mp, t: mp.mpc(0, 499.9 + 1.2 * t)),
    ],
)
def test_narrow_filters_in_companion_form(design, discrete, points):
    A, _, C, D = system = scipy.signal.tf2ss(*scipy.signal.cheby1(*design))
    bound, norm = hinf_norm(*system, discrete=discrete), companion_peak(A, C, D, points)
    assert bound.status == "optimal"
    assert bound.lower <= norm * (1 + 1e-12) and norm <= bound.upper
    assert_theorem(bound, system, discrete)


@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_are_theorems_in_any_units(seed):
    A, B, C, D = stable(seed, 4, 2, 2)
    discrete, point = seed % 2 == 1, {}
    if discrete:
        A, point = scipy.linalg.expm(A), {"point": lambda angle: np.exp(1j * angle)}
    units = 10.0 ** np.random.default_rng(seed).uniform(-12 * seed, 12 * seed, 4)
    system = A * units[:, None] / units, B * units[:, None], C / units, D
    bound = hinf_norm(*system, discrete=discrete, proof=True)
    assert bound.proved and bound.status == "optimal"
    assert bound.lower == pytest.approx(swept(A, B, C, D, **point), rel=1e-8)
    assert_theorem(bound, system, discrete)


def test_proved_bounds_enclose_a_rational_norm():
    # A positive system has its peak at zero, where the gain is the sum of c / a.
    rates = np.geomspace(1e-3, 1e3, 24)
    norm = sum(1 / Fraction(rate) for rate in rates)
    for blocks in (None, [2] * 12):
        bound = hinf_norm(-np.diag(rates), np.ones(24), np.ones(24), None, blocks, proof=True)
        assert bound.proved and norm * (1 - 1e-9) < bound.lower <= norm <= bound.upper
    static = hinf_norm(-1, [[0, 0]], 1, [[0.1, 0.2]], proof=True)
    square = Fraction(0.1) ** 2 + Fraction(0.2) ** 2
    assert Fraction(static.lower) ** 2 <= square <= Fraction(static.upper) ** 2 < square + 1e-9


@pytest.mark.parametrize("density", [0.1, 1])
def test_dyadic_arithmetic_is_exact(density):
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((2, 9, 9)) * 10.0 ** rng.integers(-40, 40, (2, 9, 9))
    X *= rng.random(X.shape) < density
    found, expected = (
        Dyadic.of(X) @ Dyadic.of(Y).T + Dyadic.of(-X),
        exact(X) @ exact(Y).T - exact(X),
    )
    assert (found.fractions() == expected).all()
    assert found.rounded().toarray() == pytest.approx(expected.astype(float), rel=4e-16, abs=0)


@pytest.mark.parametrize("discrete", [False, True])
def test_many_states_need_no_semidefinite_program(discrete):
    A, B, C, D = stable(4, 30, 2, 3)
    point = {"point": lambda angle: np.exp(1j * angle)} if discrete else {}
    A = scipy.linalg.expm(A / 4) if discrete else A
    bound, norm = hinf_norm(A, B, C, D, discrete=discrete), swept(A, B, C, D, **point)
    assert bound.status == "optimal" and norm <= bound.upper <= norm * (1 + 1e-6)
    result = bound.result
    assert (result.solver, result.status) == ("riccati", "optimal") and result.seconds["total"] > 0
    assert max(map(abs, result.errors)) < 1e-6 and "riccati" in result.table()
    assert np.linalg.eigvalsh(result.Z[0])[0] > 0
    if not discrete:
        assert_proves(bound, A, B, C, D)


def test_a_time_limit_is_named_as_it_was_given():
    bound = hinf_norm(*stable(4, 30, 2, 3), time_limit=1e-7)
    assert (bound.status, bound.upper) == ("failed", np.inf) and "1e-07 s" in bound.message
    assert bound.result.seconds["total"] > 0


def test_a_block_diagonal_p_bounds_the_norm_from_above_only(network):
    bound, norm = hinf_norm(*network), swept(*network[:4])
    assert bound.status == "bound" and "only from above" in bound.message
    assert bound.lower <= norm * (1 + 1e-12) and norm * (1 + 1e-4) < bound.sdp_lower
    assert bound.sdp_gap < 1e-5
    inside = scipy.linalg.block_diag(*(np.ones((k, k)) for k in network.blocks))
    assert not bound.P[inside == 0].any()
    assert_proves(bound, *network[:4])
    assert solve(hinf_problem(*network)).value == pytest.approx(bound.upper**2, rel=1e-5)
    sparse = hinf_norm(*map(sp.csr_array, network[:4]), network.blocks, sparsity=True)
    assert sparse.upper == pytest.approx(bound.upper, rel=1e-5)
    assert max(sparse.result.blocks) < len(network.A)


def test_a_diagonal_p_is_exact_for_a_positive_system():
    # Tanaka and Langbort; the norm is then the gain at zero. The one output reads every agent.
    n = 30
    A, B, C = np.eye(n, k=1) + np.eye(n, k=-1) - 3 * np.eye(n), np.eye(n), np.ones((1, n))
    bound = hinf_norm(A, B, C, blocks=[1] * n, sparsity=True)
    assert bound.status == "optimal" and max(bound.result.blocks) < n
    assert bound.upper == pytest.approx(np.linalg.norm(C @ np.linalg.inv(A)), rel=1e-6)
    assert_proves(bound, A, B, C, np.zeros((1, n)))


def test_cones_give_true_bounds_that_thresholds_tighten(network):
    exact = hinf_norm(*network).upper
    loose, tight = (hinf_norm(*network, cone="b3", psd_up_to=k, bound="both") for k in (0, 100))
    assert loose.sdp_lower <= exact * (1 + 1e-6) <= loose.upper * (1 + 2e-6) < np.inf
    assert tight.upper == pytest.approx(exact, rel=1e-5)
    assert_proves(loose, *network[:4])


@pytest.mark.parametrize("A", [[[1, -3], [3, -2]], [[-1, 3, 0], [-1, -1, 3], [1, -3, -0.1]]])
def test_a_stable_system_may_have_no_diagonal_p(A):
    A, ones = np.array(A), np.ones((len(A), 1))
    bound = hinf_norm(A, ones, ones.T, blocks=[1] * len(A))
    assert (bound.status, bound.upper, bound.P) == ("bound", np.inf, None)
    assert "no block-diagonal P" in bound.message
    assert bound.lower == pytest.approx(swept(A, ones, ones.T, 0), rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((1, 1, 1), {}, "unstable"),
        ((0, 1, 1), {}, "unstable"),
        ((1, 0, 1), {}, "unstable"),
        (([[0, 1], [-1, 0]], [0, 1], [1, 0]), {}, "unstable"),
        (([[-1, 2], [2, -1]], [0, 1], [1, 0]), {"blocks": [1, 1]}, "unstable"),
        (([[-1, 1], [1, -1]], [0, 1], [1, 0]), {"blocks": [1, 1]}, "unstable"),
        ((-1, 1, 1), {"discrete": True}, "unit circle"),
        ((-np.eye(2), [1, 1, 1], [1, 1]), {}, r"B is \(3, 1\)"),
        ((-1, [[1, 1]], 1, 3), {}, r"D is \(1, 1\)"),
        ((-1, np.nan, 1), {}, "B holds NaN"),
        ((-1 + 1j, 1, 1), {}, "A is complex"),
        ((-np.eye(2), [1, 1], [1, 1]), {"blocks": [1, 2]}, "add up to 3"),
        ((-np.eye(2), [1, 1], [1, 1]), {"blocks": [0.5, 1.5]}, "positive integers"),
        ((-np.eye(2),), {}, "linear system"),
        ((-1, 1, 1), {"discrete": "no"}, "discrete must be True"),
        ((-1, 1, 1), {"proof": "no"}, "proof must be True"),
        ((np.diag([0.5, -1.5]), [1, 1], [1, 1]), {"discrete": True}, "eigenvalue -1.5,"),
    ],
)
def test_bad_systems_are_named(arguments, options, words):
    with pytest.raises(InputError, match=words):
        hinf_norm(*arguments, **options)


def test_the_sea_star_has_its_shape():
    star = sea_star(head=5, arms=3, knuckles=2, knuckle_size=4, links=2, seed=3)
    assert len(star.blocks) == 29 and 1 <= min(star.blocks) < max(star.blocks) <= 10
    first = np.cumsum(star.blocks) - star.blocks
    links = np.triu(star.A[np.ix_(first, first)] != 0, 1)
    assert links.sum() == 10 + 6 * (6 + 2 * 2)
    assert np.linalg.eigvals(star.A).real.max() < 0 and star.D.any()
    assert np.array_equal(star.A, sea_star(5, 3, 2, 4, 2, seed=3).A)
    with pytest.raises(InputError, match="coupling"):
        sea_star(coupling=1)


def test_the_example_brackets_the_norm(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hinf_network.py"))
    bounds = example["main"](head=2, arms=1, knuckle_size=1)
    assert bounds["dense P"].upper <= bounds["block-diagonal P"].upper * (1 + 1e-6)
    assert bounds["block-diagonal P"].upper <= bounds["b5 above order 10"].upper * (1 + 1e-6)
    assert "dense P" in capsys.readouterr().out
