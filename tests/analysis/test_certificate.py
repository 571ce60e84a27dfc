"""The bound that frequencies and weights prove, against closed forms and a check in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.analysis.certificate import Terms, cascade_realization, rational_basis
from lmiform.descent.soft_minimum import SoftMinimum, Weights
from support import enlarged, random_system, rescaled, response, swept_peak


def by_hand(certificate, values, dt=None, left=None, right=None):
    """What the certificate proves, from complex functions on both halves of the axis."""

    def mirrored(stack):
        return np.concatenate([stack, stack.conj()])

    count, outputs, inputs = values.shape
    left, right = (
        np.tile(np.eye(size), (count, 1, 1)) if W is None else W
        for W, size in ((left, outputs), (right, inputs))
    )
    if certificate.transposed:
        values, left, right = values.mT, right.mT, left.mT
    omega, poles = certificate.frequencies, certificate.poles
    s = mirrored(1j * (np.tan(omega * dt / 2) if dt else omega))[:, None]
    basis = np.cumprod(np.hstack([np.ones_like(s), (s + poles.conj()) / (s - poles)]), axis=1)
    basis *= np.sqrt(np.tile(certificate.weights, 2))[:, None]
    P, Q = (
        np.linalg.qr(np.vstack([np.kron(W, row) for W, row in zip(mirrored(side), basis, strict=True)]))[0]
        for side in (left, np.linalg.inv(right))
    )
    T = la.block_diag(*mirrored(left @ values @ right)) @ Q
    return la.svdvals(T - P @ (P.conj().T @ T))[certificate.order]


def checked(G, result, **weights):
    certificate = result.certificate
    sides = [W and response(W, certificate.frequencies) for W in map(weights.get, ("weight", "input_weight"))]
    proven = by_hand(certificate, response(G, certificate.frequencies), G.dt, *sides)
    assert certificate.bound <= proven == pytest.approx(certificate.bound, rel=1e-6)
    assert result.lower_bound == min(certificate.bound, result.error)
    return proven


@pytest.mark.parametrize("kind", ["plain", "discrete", "mimo", "stiff", "light", "scaled"])
def test_numpy_confirms_it_and_no_model_beats_it(kind):
    G = random_system(3, kind, states=9)
    result = lf.reduce(G, 3, method="balanced-truncation")
    assert lf.hankel_singular_values(G)[3] < checked(G, result) <= swept_peak(G, lf.reduce(G, 3).model)


def test_the_best_constant_is_the_centre_of_the_smallest_circle():
    corners = np.array([1, -1, 2j])  # With their conjugates they lie in a circle of radius 2 about zero.
    result = lf.reduce(lf.FrequencyData([1.0, 2.0, 3.0], corners), 0, method="shmr")
    assert result.lower_bound == pytest.approx(2, rel=2e-3)
    assert result.lower_bound <= 2


@pytest.mark.parametrize("sides", [["weight"], ["input_weight"], ["weight", "input_weight"]])
def test_matrix_weights(sides):
    G = random_system(1, "mimo", states=8)[:2, :2]
    W = lf.StateSpace(-np.diag([1.0, 5.0]), np.eye(2), [[1, 2], [0, 3]], 0.1 * np.eye(2))
    weights = dict.fromkeys(sides, W)
    result = lf.reduce(G, 2, **weights)
    assert 0.9 * result.error < checked(G, result, **weights) <= result.error


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"band": (0.2, 0.6)}, {"band": (1, np.inf)}, {"band": (0, 2), "match_dc": True}]
)
def test_a_band(options):
    G = random_system(2, states=10)[0, 0]
    result = lf.reduce(G, 3, **options)
    low, high = options["band"]
    assert low <= result.certificate.frequencies.min() <= result.certificate.frequencies.max() <= high
    assert 0.5 * result.error < checked(G, result) <= swept_peak(G, result.model, band=(low, high))


@pytest.mark.slow
def test_samples_with_weights_of_their_own():
    G, omega = random_system(4, "mimo", states=10), np.geomspace(0.05, 20, 80)
    data, weight = lf.FrequencyData(omega, response(G, omega)), 1 / (1 + omega)
    result = lf.reduce(data, 3, weight=weight)
    rows = np.searchsorted(omega, result.certificate.frequencies)
    assert np.array_equal(omega[rows], result.certificate.frequencies)
    proven = by_hand(
        result.certificate, data.response[rows], left=weight[rows, None, None] * np.eye(G.outputs)
    )
    assert 0.9 * result.error < result.lower_bound == pytest.approx(proven, rel=1e-6)


def test_an_unstable_part_is_left_out():
    stable = lf.example("autm")
    result = lf.reduce(stable + lf.StateSpace(2.0, [[1, 1]], [[1], [0]]), 5)
    assert result.certificate.order == 4
    assert checked(stable, result) > 0.99 * result.error


def test_a_large_model_is_certified_by_its_own_samples():
    G = lf.example("autm")
    result = lf.reduce(enlarged(G), 4)
    proven = by_hand(result.certificate, response(G, result.certificate.frequencies))
    assert not result.error_is_exact
    assert result.lower_bound <= proven <= swept_peak(G, result.model)
    assert result.is_optimal


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(0, 100))
def test_units_do_not_matter(time, gain, seed):
    G = lf.example("autm")
    states = 10 ** np.random.default_rng(seed).uniform(-4, 4, G.order)
    scaled = rescaled(G, states, 10.0**time, 10.0**gain)
    bound = lf.reduce(scaled, 4, method="hankel-approximation", norm="hinf").lower_bound
    assert 0.53 < bound / 10.0**gain <= 0.5361  # The best known error; σ is 0.463.


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
def test_it_is_saved(tmp_path, suffix):
    G = lf.example("autm")
    result = lf.reduce(G, 4, method="balanced-truncation")
    lf.save(path := tmp_path / f"result.{suffix}", result)
    assert checked(G, lf.load(path, result=True)) == checked(G, result)


@pytest.mark.slow
def test_the_summary_and_the_report_say_optimal(tmp_path):
    G = lf.example("autm")
    best, truncated = lf.reduce(G, 4), lf.reduce(G, 4, method="balanced-truncation")
    for result, optimal in ((best, True), (truncated, False)):
        lf.save(path := tmp_path / "report.html", result)
        assert result.is_optimal is optimal
        assert ("optimal to 1%" in " ".join(repr(result).split())) is optimal
        assert ("The model is optimal to 1%" in path.read_text("utf-8")) is optimal


def test_a_tolerance_says_when_no_lower_order_can_do():
    G = lf.example("autm")  # At order 4, σ is 0.463 and the least error 0.536.
    result = lf.reduce(G, tolerance=0.5)
    assert result.order == 5
    assert "No model of a lower order can meet the tolerance 0.5: at order 4" in result.notes[-1]
    truncated = lf.reduce(G, tolerance=0.39, method="balanced-truncation")
    assert truncated.order > 5
    assert not any("No model" in note for note in truncated.notes)


def test_a_proposed_certificate_is_checked_on_the_system():
    G = lf.example("autm")
    honest = lf.reduce(G, 4)

    class Boasting(lf.Method):
        realization = "given"

        def reduce(self, task):
            claim = replace(honest.certificate, bound=1.0, order=3)
            return lf.Candidate(lf.reduce(G, 4, method="balanced-truncation").model, certificate=claim)

    assert lf.reduce(G, 4, method=Boasting).lower_bound == pytest.approx(honest.lower_bound)


def test_the_realization_of_the_basis():
    poles, omega = np.array([-1 + 3j, -1 - 3j, -2, -0.1 + 1j, -0.1 - 1j]), np.array([0, 0.7, 4])
    A, B = cascade_realization(poles)
    assert response(lf.StateSpace(A, B, np.eye(5)), omega)[:, :, 0] == pytest.approx(
        rational_basis(omega, poles)[:, 1:]
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_the_derivatives_match_differences(weighted):
    rng, omega = np.random.default_rng(0), np.geomspace(0.1, 10, 12)
    values, left, right = (rng.normal(size=(12, a, b, 2)) @ [1, 1j] for a, b in ((2, 3), (2, 2), (3, 3)))
    sides = (left, right) if weighted else (np.ones(12), None)
    terms = Terms.of(rational_basis(omega, np.array([-1 + 1j, -1 - 1j])), values, *sides, False)
    point, direction = Weights(terms, rng.normal(size=12)), 1e-4 * rng.normal(size=12)
    objective = SoftMinimum(2, 1, point)
    gradient, hessian = objective.derivatives(point)
    hessian -= np.diag(np.maximum(-gradient, 0))  # The term that the search leaves out.
    ahead, behind = (objective.value(point.moved(sign * direction)) for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(gradient @ direction, rel=1e-5)
    assert ahead + behind - 2 == pytest.approx(direction @ hessian @ direction, rel=1e-3, abs=0)
