"""The elimination of KYP matrices, against frequency sweeps and Riccati and Lyapunov equations."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, optimize

import lmiform as lf
from lmiform.lowering import lower
from lmiform.lowering.kyp.bases import FullBasis, ModalBasis
from lmiform_backends.solvers.structured import systems

n = 20
I = np.eye(n)


@pytest.fixture(autouse=True, scope="module")
def no_fallback():
    """The elimination has to do alone, as it does at hundreds of states."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(systems, "_ORTHOGONAL", 0)
        patch.setattr("lmiform.solving.infeasibility._LARGEST", 100)
        yield


def system(seed=0, inputs=2, *, discrete=False):
    draw = np.random.default_rng(seed).normal
    A = draw(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * I
    return linalg.expm(A) if discrete else A, draw(size=(n, inputs)), draw(size=(2, n))


def peak(A, B, C, *, discrete=False, band=None):
    low, high = band or (0, np.pi if discrete else np.inf)

    def gain(angle):
        s = np.exp(1j * np.tan(angle)) if discrete else 1j * np.tan(angle)
        return np.linalg.norm(C @ np.linalg.solve(np.multiply.outer(s, I) - A, B), 2, axis=(-2, -1))

    grid = np.linspace(np.arctan(low), np.arctan(high), 500)
    top = gain(grid).argmax()
    near = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(lambda angle: -gain(angle), bounds=near, options={"xatol": 1e-9})
    return max(-found.fun, gain(grid[top]))


def gain_below(A, B, C, square, **options):
    return lf.kyp(A, B, lf.block_diag(C.T @ C, -square * np.eye(B.shape[1])), **options)


def eliminated(constraints, lemmas=1, status="optimal", **objective):
    problem = lf.Problem(constraints, **objective)
    assert len(lower(problem).program.kyp.lemmas) == lemmas
    solution = lf.solve(problem, backend="structured")
    assert solution.status == status, solution
    return solution


@pytest.mark.parametrize(
    ("discrete", "band"),
    [(False, band) for band in (None, (0, 0.3), (2, np.inf))]
    + [(True, band) for band in (None, (0, 0.3), (2, np.pi))]
    + [pytest.param(discrete, (1, 2), marks=pytest.mark.slow) for discrete in (False, True)],
)
def test_the_least_level_is_the_peak_and_a_lower_one_is_proven_infeasible(discrete, band):
    G, level, options = system(discrete=discrete), lf.Scalar("level"), {"discrete": discrete, "band": band}
    square = peak(*G, **options) ** 2
    found = eliminated(gain_below(*G, level, **options), minimize=level)
    assert found.objective == pytest.approx(square, rel=1e-6)
    eliminated([gain_below(*G, level, **options), level <= 0.99 * square], status="infeasible")


def hard_matrices():
    turn = linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    return {
        "repeated": -I,
        "one Jordan block": np.eye(n, k=1) - 1.2 * I,
        "equal Jordan blocks": turn @ np.kron(np.eye(5), np.eye(4, k=1) - np.eye(4)) @ turn.T,
        "mirrored": np.diag(np.r_[1:11, -10:0] / 4),
        "stiff": -np.diag(np.logspace(-3, 4, n)),
    }


@pytest.mark.parametrize("name", hard_matrices())
def test_any_eigenvalues(name):
    A, (_, B, C), level = hard_matrices()[name], system(inputs=1), lf.Scalar("level")
    solution = eliminated(gain_below(A, B, C, level), minimize=level)
    assert solution.objective == pytest.approx(peak(A, B, C) ** 2, rel=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_poles_on_the_axis_and_a_cost_on_the_matrix_give_the_riccati_solution(discrete):
    A = linalg.block_diag([[0, 1], [0, 0]], *([[0, k / 4], [-k / 4, 0]] for k in range(1, n // 2)))
    A, B = linalg.expm(A) if discrete else A, system()[1]
    lemma = lf.kyp(A, B, -np.eye(n + 2), discrete=discrete)
    expected = (linalg.solve_discrete_are if discrete else linalg.solve_continuous_are)(A, B, I, np.eye(2))
    found = eliminated(lemma, minimize=lf.trace(lemma.P))[lemma.P]
    assert np.linalg.norm(found + expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("distance", [0, 1e-12])
def test_discrete_poles_at_both_ends_of_the_axis(distance):
    A, B = np.diag(np.r_[distance - 1, 1, np.linspace(-0.8, 0.8, n - 2)]), np.ones((n, 1))
    lemma = lf.kyp(A, B, -np.eye(n + 1), discrete=True)
    expected = np.trace(linalg.solve_discrete_are(A, B, I, np.eye(1)))
    assert eliminated(lemma, minimize=lf.trace(lemma.P)).objective == pytest.approx(-expected, rel=1e-6)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(-6, 6), st.integers(-6, 6))
def test_the_units_of_states_time_and_gain_do_not_matter(seed, speed, gain):
    (A, B, C), level = system(seed, 1), lf.Scalar("level")
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, n)
    scaled = (
        10.0**speed * A * units / units[:, None],
        10.0**speed * B / units[:, None],
        10.0**gain * C * units,
    )
    solution = eliminated(gain_below(*scaled, level), minimize=level)
    assert solution.objective / 100.0**gain == pytest.approx(peak(A, B, C) ** 2, rel=1e-6)


@pytest.mark.parametrize("form", ["primal", "dual", "discrete"])
def test_a_lemma_written_by_hand_is_recognised_and_its_implied_bound_costs_nothing(form):
    (A, B, C), P, g = system(discrete=form == "discrete"), lf.Symmetric("P", n), lf.Scalar("g")
    corner = -g * np.eye(2)
    rows = {
        "primal": [[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, corner, 0], [C, 0, corner]],
        "dual": [[A @ P + P @ A.T, B, P @ C.T], [B.T, corner, 0], [C @ P, 0, corner]],
        "discrete": [
            [A.T @ P @ A - P, A.T @ P @ B, C.T],
            [B.T @ P @ A, B.T @ P @ B + corner, 0],
            [C, 0, corner],
        ],
    }[form]
    bound = lf.strict(P >> 0)
    solution = eliminated([lf.block(rows) << 0, bound], minimize=g)
    assert solution.objective == pytest.approx(peak(A, B, C, discrete=form == "discrete"), rel=1e-6)
    assert not solution.dual(bound).any()


def test_a_bound_that_is_not_implied_is_kept():
    (A, B, C), level = system(), lf.Scalar("level")
    unstable = gain_below(-A, B, C, level)
    assert lf.solve(lf.Problem(unstable, minimize=level)).status == "optimal"
    assert lf.solve(lf.Problem([unstable, unstable.P >> 0], minimize=level)).status == "infeasible"
    P = lf.Symmetric("P", n)
    least = eliminated([A.T @ P + P @ A << -I], minimize=lf.trace(P))
    assert np.allclose(least[P], linalg.solve_continuous_lyapunov(A.T, -I), atol=1e-6)
    raised = eliminated([A.T @ P + P @ A << -I, P >> 2 * I], minimize=lf.trace(P))
    assert np.linalg.eigvalsh(raised[P])[0] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("band", [None, (0, 8.0)])
def test_the_matrix_that_is_read_satisfies_the_strict_lemma_in_the_units_given(band):
    (A, B, C), level = system(), lf.Scalar("level")
    lemma = lf.strict(gain_below(A, B, C, level, band=band), margin=0.1)
    solution = eliminated(lemma, minimize=level)
    widened = np.vstack([C, np.sqrt(0.1) * I])
    assert solution.objective == pytest.approx(peak(A, B, widened, band=band) ** 2 + 0.1, rel=1e-6)
    if band is None:
        P, corner = solution[lemma.P], -solution[level] * np.eye(2)
        F = np.block([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, corner]])
        assert np.linalg.eigvalsh(F)[-1] == pytest.approx(-0.1, rel=1e-3)


def test_several_lemmas_share_variables_with_cones_and_equalities():
    """One output row that is small for two systems, against the same on a grid of frequencies."""
    c, level, spare = lf.Matrix("c", 1, n), lf.Scalar("level"), lf.Matrix("spare", 2, 1)
    lemmas, sampled, angles = [], [], np.linspace(0, np.pi, 1000)
    shared = [c.sum() == n, lf.cone(1 + spare.sum(), c - 1), spare.sum() <= 0]
    for seed, discrete in ((1, False), (2, True)):
        A, B, _ = system(seed, 1, discrete=discrete)
        M = lf.block([[0 * I, 0, c.T], [0, -level, 0], [c, 0, -level]])
        lemmas.append(lf.kyp(A, np.hstack([B, 0 * B]), M, discrete=discrete))
        s = np.exp(1j * angles) if discrete else 1j * np.tan(angles / 2)
        x = np.linalg.solve(s[:, None, None] * I - A, B)[:, :, 0]
        sampled.append(lf.cone(level, np.column_stack([x.real @ c[0], x.imag @ c[0]])))
    expected = lf.solve(lf.Problem([shared, sampled], minimize=level)).objective
    assert eliminated([shared, lemmas], 2, minimize=level).objective == pytest.approx(expected, rel=1e-4)


def test_a_variable_that_the_matrix_can_make_up_for_is_found():
    (A, B, C), level, t = system(), lf.Scalar("level"), lf.Scalar("t")
    M = lf.block_diag(C.T @ C, -level * np.eye(2)) + t * np.block([[A + A.T, B], [B.T, np.zeros((2, 2))]])
    solution = lf.solve(lf.Problem(lf.kyp(A, B, M), minimize=level))
    assert solution.objective == pytest.approx(peak(A, B, C) ** 2, rel=1e-6)
    assert lf.solve(lf.Problem(lf.kyp(A, B, M), minimize=level + t)).status == "unbounded"


@pytest.mark.parametrize(
    ("name", "kind"), [("one Jordan block", ModalBasis), ("equal Jordan blocks", FullBasis)]
)
def test_a_basis_spans_duals_in_which_both_matrices_cancel(name, kind):
    level = lf.Scalar("level")
    program = lower(lf.Problem(gain_below(hard_matrices()[name], *system()[1:], level, band=(0, 1)))).program
    (lemma,) = program.kyp.lemmas
    units, total = np.eye(2 * n + 3), np.zeros((2 * n + 3, program.substitution.entries))
    for index, basis in zip(lemma.blocks, lemma.bases, strict=True):
        assert isinstance(basis, kind)
        Z, H = np.array([basis.combine(u) for u in units]), np.zeros(units.shape)
        basis.add_gram(H)
        assert np.allclose(np.tril(H), np.tril(np.tensordot(Z, Z, [(1, 2), (1, 2)])))
        assert np.allclose(basis.products(Z[0]), H[:, 0])
        assert np.allclose(basis.entries(np.array([3, 7]), np.array([1, 7])), Z[:, [3, 7], [1, 7]].T)
        for dual, row in zip(Z, total, strict=True):
            program.blocks[index].add_adjoint(dual[None], row)
    assert np.allclose(total[:, program.kyp.remaining], lemma.coupling)
    assert abs(np.delete(total, program.kyp.remaining, axis=1)).max() < 1e-9


@pytest.mark.parametrize("form", ["kyp", "equality"])
@pytest.mark.parametrize("inputs", [1, 2])
def test_a_strictly_proper_passive_system_loses_its_matrix_too(form, inputs):
    """``x' = (J - R) Q x + B u`` with ``y = B'Q x`` stores ``x'Q x``. A tilted output is not passive."""
    J, B, _ = system(inputs=inputs)
    Q = np.diag(np.linspace(1, 3, n))
    A = (J - J.T - 0.3 * I) @ Q

    def passive(C):
        if form == "kyp":
            lemma = lf.kyp(A, B, -np.block([[0 * I, C.T], [C, 0 * C @ B]]))
            return [lemma, lemma.P >> 0], lemma.P
        P = lf.Symmetric("P", n)
        return [A.T @ P + P @ A << 0, P @ B == C.T, P >> 0], P

    constraints, P = passive(B.T @ Q)
    found = eliminated(constraints, status="feasible")[P]
    assert np.allclose(found @ B, Q @ B) and np.linalg.eigvalsh(A.T @ found + found @ A)[-1] < 0
    least = eliminated(constraints, minimize=lf.trace(P))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lmiform.lowering.lowered.find_splits", lambda *_: ())
        whole = lf.solve(least.problem)
    assert least.objective == pytest.approx(whole.objective, rel=1e-6) and least.objective < np.trace(Q)
    eliminated(passive(B.T @ Q @ (I + 0.4 * A))[0], status="infeasible")
