import mpmath
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, strategies as st

import lmiform as lf
from lmiform.analysis.balancing import balance
from lmiform_problems.models.hankel import HankelApproximation
from lmiform_problems.models.hankel.constant import glover_constant
from lmiform_problems.models.hankel.dilation import balanced_dilation, dilation
from support import KINDS, random_system, rescaled, response, swept_peak

NAME = "hankel-approximation"
OMEGA = np.geomspace(1e-2, 1e2, 15)


def exact_hsv(G, model=None):
    """The Hankel singular values of ``G - model`` in 60 digits, from modal Gramians."""
    with mpmath.workdps(60):
        poles, rows, columns = [], [], []
        for sign, H in ((1, G), (-1, model))[: 1 + (model is not None)]:
            inverse = mpmath.eye(H.order) if H.E is None else mpmath.matrix(H.E.tolist()) ** -1
            values, V = mpmath.eig(inverse * mpmath.matrix(H.A.tolist()))
            poles += values
            rows += (V**-1 * inverse * mpmath.matrix(H.B.tolist())).tolist()
            columns += (sign * mpmath.matrix(H.C.tolist()) * V).T.tolist()

        def gramian(vectors):
            pairs = list(zip(vectors, poles, strict=True))
            return mpmath.matrix(
                [[-mpmath.fdot(x, y, True) / (p + mpmath.conj(q)) for y, q in pairs] for x, p in pairs]
            )

        squares = mpmath.eig(gramian(rows) * gramian(columns).T, right=False)
        return np.sort([float(mpmath.sqrt(abs(square))) for square in squares])[::-1]


@pytest.mark.slow
@given(st.integers(0, 1000), st.sampled_from(KINDS), st.integers(0, 4))
def test_the_error_is_the_next_singular_value_and_meets_glovers_bound(seed, kind, order):
    G = random_system(seed, kind)
    hsv = lf.hankel_singular_values(G)
    hankel, peak = lf.reduce(G, order, method=NAME), lf.reduce(G, order, method=NAME, norm="hinf")
    assert hankel.norm == "hankel" and hankel.order == order and hankel.model.dt == G.dt
    assert [hankel.error, hankel.gamma] == pytest.approx([hsv[order]] * 2, rel=1e-6)
    assert peak.error <= peak.gamma <= (1 + 1e-6) * hsv[order:].sum()
    np.testing.assert_allclose(response(hankel.model, OMEGA), response(peak.model, OMEGA), atol=1e-9)


@pytest.mark.parametrize("decades", [8, 12])
@pytest.mark.parametrize("kind", ["left", "right", "graded", "stiff"])
def test_a_badly_conditioned_mass_costs_no_digits(kind, decades):
    rng, G = np.random.default_rng(decades), random_system(1, "mimo", 6)
    U, V = (np.linalg.qr(rng.normal(size=(6, 6)))[0] for _ in range(2))
    sizes = np.logspace(0, -decades, 6)
    E = rng.permutation(sizes)[:, None] * V if kind == "graded" else U * sizes @ V
    if kind == "stiff":
        G = lf.StateSpace(V - V.T - np.eye(6), G.B, G.C, E=U * sizes @ U.T)
    elif kind == "right":
        G = lf.StateSpace(G.A @ E, G.B, G.C @ E, E=E)
    else:
        G = lf.StateSpace(E @ G.A, E @ G.B, G.C, E=E)
    result, least = lf.reduce(G, 3, method=NAME), exact_hsv(G)[3]
    assert [result.error, exact_hsv(G, result.model)[0]] == pytest.approx([least] * 2, rel=1e-8)


@pytest.mark.parametrize("order", [8, 18])
def test_tline(data, order):
    result = lf.reduce(lf.load(data / "slicot" / "tline.mat")[1, 1], order, method=NAME)
    assert result.error == pytest.approx(result.lower_bound, rel=1e-6)


def test_the_dilation_of_a_descriptor_model_is_all_pass():
    rng, G = np.random.default_rng(0), random_system(0, "mimo", 7)[:2, :2]
    E, U = rng.normal(size=(7, 7)), np.linalg.qr(rng.normal(size=(2, 2)))[0]
    P = la.solve_continuous_lyapunov(G.A, -G.B @ G.B.T)
    Q = la.solve_continuous_lyapunov(G.A.T, -G.C.T @ G.C)
    level = np.sqrt(np.sort(np.linalg.eigvals(P @ Q).real)[-4:-2]).mean()
    inverse = np.linalg.inv(E)
    H = dilation(lf.StateSpace(E @ G.A, E @ G.B, G.C, G.D, E), P, inverse.T @ Q @ inverse, level, U)
    np.testing.assert_allclose(np.linalg.svd(response(G, OMEGA) - response(H, OMEGA))[1], level, rtol=1e-7)
    assert np.sum(H.poles().real < 0) == 3


@pytest.mark.parametrize("between", [False, True])
def test_the_balanced_dilation_is_all_pass(between):
    G, hsv, _ = balance(random_system(2, "mimo", 8)[:2, :2])
    level = hsv[2:4].mean() if between else hsv[3]
    H = balanced_dilation(G, hsv, level, hsv == level, orthogonal=True)
    np.testing.assert_allclose(np.linalg.svd(response(G, OMEGA) - response(H, OMEGA))[1], level, rtol=1e-9)


@pytest.mark.parametrize("kind", ["mimo", "discrete"])
def test_a_level_is_in_the_users_units(kind):
    G = rescaled(random_system(5, kind), time=1e6, gain=1e-7)
    hsv = lf.hankel_singular_values(G)
    level = hsv[2:4].mean()
    result = lf.reduce(G, 4, method=HankelApproximation(level=level))
    assert result.order == 3 and result.gamma == pytest.approx(level)
    assert hsv[3] <= result.error < level
    with pytest.raises(lf.InputError, match="Raise the level, or the order by 1"):
        lf.reduce(G, 2, method=HankelApproximation(level=level))


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-11, 1e-9, 1e-7, 1e-5])
@pytest.mark.parametrize("order", [2, 3])
def test_repeated_and_nearly_repeated_values(gap, order):
    g = random_system(3, "plain", 5)[0, 0]
    h = rescaled(g, time=3, gain=1 + gap)
    mix = np.array([[0.6, 0.8], [-0.8, 0.6]])
    G = lf.StateSpace(la.block_diag(g.A, h.A), la.block_diag(g.B, h.B) @ mix, la.block_diag(g.C, h.C))
    hsv = lf.hankel_singular_values(G)
    assert lf.reduce(G, order, method=NAME).error == pytest.approx(hsv[order], rel=1e-6)
    assert lf.reduce(G, order, method=NAME, norm="hinf").error <= hsv[order:].sum()


def test_an_all_pass_model_is_best_left_out():
    result = lf.reduce(lf.StateSpace.from_tf([1, -2, 5], [1, 2, 5]), 1, method=NAME, norm="hinf")
    assert result.order == 0 and result.error == pytest.approx(1) and "repeated" in result.notes[0]


def test_the_constant_is_optimal_where_glovers_bound_is_tight():
    G = lf.StateSpace(-np.diag([1.0, 5, 30, 200, 900]), [1, 2, 3, 4, 5], [1, 2, 3, 4, 5])
    result = lf.reduce(G, 0, method=NAME, norm="hinf")
    assert result.error == pytest.approx(response(G, [0])[0, 0, 0].real / 2, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_glovers_constant(seed):
    G = random_system(seed, "mimo")
    constant = glover_constant(lf.StateSpace(-G.A, G.B, -G.C, G.D))
    assert swept_peak(G - constant) <= lf.hankel_singular_values(G).sum()


def test_no_other_constant_is_much_better():
    G = random_system(7, "plain", 12)[0, 0]
    result = lf.reduce(G, 2, method=NAME, norm="hinf")
    for step in (-0.02, 0.02):
        assert swept_peak(G, result.model + step * result.error) > 0.999 * result.error
