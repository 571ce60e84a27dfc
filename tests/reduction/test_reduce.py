from dataclasses import dataclass

import numpy as np
import pytest
import scipy.io

import lmiform as lf
from support import lyapunov_h2, random_system, response, swept_peak

METHODS = ["auto", "balanced-truncation", "singular-perturbation", "ankelhed-c"]
NON_SQUARE = lf.StateSpace(np.diag([-1, -2, -3]), [[1, 2], [3, 4], [5, 6]], [[1, 2, 3]], [[1, -1]])


def double_integrator():
    parts = [([1], [1, 0, 0]), ([1], [1, 1]), ([0.01], [1, 50])]
    first, second, third = (lf.StateSpace.from_tf(*part) for part in parts)
    return first + second + third


@pytest.mark.parametrize("method", METHODS)
def test_a_discrete_model_keeps_its_sample_time(method):
    G = lf.StateSpace([[-0.31, 0.21], [-0.68, -0.57]], [1.23, 1.42], [1.32, -0.55], dt=1)
    result = lf.reduce(G, 1, method=method)
    assert (result.model.dt, result.model.E, result.order) == (1, None, 1)
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=1e-7)
    assert result.lower_bound == pytest.approx(lf.hankel_singular_values(G)[1])


@pytest.mark.parametrize("method", ["auto", "singular-perturbation"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_dc_gain_is_matched(method, order):
    model = lf.reduce(NON_SQUARE, order, method=method, match_dc=True).model
    assert np.allclose(response(model, [0]), [[[10, 11]]], rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1, 2, 9])
@pytest.mark.parametrize(("B", "C"), [([1, 0], [1, 1]), ([1, 1], [1, 0])])
def test_a_non_minimal_model_comes_back_minimal(B, C, order, method):
    result = lf.reduce(lf.StateSpace(np.diag([-1, -2]), B, C), order, method=method)
    assert result.order == 1
    assert result.error < 1e-15
    assert "minimal realization has order 1" in result.notes[0]


@pytest.mark.parametrize("norm", ["hinf", "h2"])
@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("G", [lf.StateSpace(-np.eye(2), [0, 0], [1, 1], 3), lf.StateSpace([], [], [], 3)])
def test_a_constant_model(G, order, norm):
    result = lf.reduce(G, order, norm=norm)
    assert (result.order, result.model.D.item(), result.error, result.lower_bound) == (0, 3, 0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_double_integrator_is_kept(method):
    G = double_integrator()
    result = lf.reduce(G, 3, method=method)
    assert np.sum(result.model.poles() == 0) == 2
    omega = np.geomspace(1e-3, 1e4, 200)
    assert np.abs(response(G, omega) - response(result.model, omega)).max() == pytest.approx(
        result.error, rel=1e-3
    )
    assert result.error < 2e-4
    with pytest.raises(lf.InputError, match="2 poles are unstable or marginal and must stay"):
        lf.reduce(G, 1, method=method)


def test_units_far_from_one():
    G = lf.StateSpace(np.diag([-3e12, -2e12]), [0, 1], [-1, 2])
    assert lf.reduce(G, 1, preserve="passivity").error < 1e-26
    assert lf.reduce(G, 0).error == pytest.approx(0.5e-12, rel=1e-6, abs=0)


@pytest.mark.parametrize("tolerance", [0, 1e-9])
def test_a_tolerance_that_no_lower_order_meets(tolerance):
    result = lf.reduce(NON_SQUARE, tolerance=tolerance)
    assert result.order == 3
    assert result.error < 1e-13
    assert "No lower order met" in result.notes[0]


@pytest.mark.parametrize("norm", ["hinf", "h2"])
def test_a_tolerance_finds_the_smallest_order(norm):
    G = lf.example("autm")
    # The best errors at orders 4 and 5 are 0.537 and 0.237 in H∞, and 13.5% and 7.8% in H2.
    options = {"tolerance": 0.3} if norm == "hinf" else {"tolerance": 0.1, "relative": True}
    assert lf.reduce(G, norm=norm, **options).order == 5


@pytest.mark.slow
def test_a_sweep_never_gets_worse_and_keeps_the_order_asked_for():
    results = lf.sweep(random_system(5, "light", states=8), [3, 0, 1, 2])
    assert [result.order for result in results] == [3, 0, 1, 2]
    errors = [result.error for result in sorted(results, key=lambda result: result.order)]
    assert np.all(np.diff(errors) <= 1e-9 * errors[0])


@pytest.mark.parametrize("method", METHODS)
def test_the_callers_arrays_are_unchanged_and_nothing_is_printed(method, capfd):
    G = random_system(2, "scaled", states=6)
    matrices = tuple(np.array(M) for M in (G.A, G.B, G.C, G.D))
    lf.reduce(matrices, 2, method=method)
    assert all(
        M.flags.writeable and np.array_equal(M, N)
        for M, N in zip(matrices, (G.A, G.B, G.C, G.D), strict=True)
    )
    assert capfd.readouterr() == ("", "")


def test_balanced_truncation_agrees_with_pymor():
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    G = random_system(3, "mimo", states=10)
    theirs = lf.StateSpace(
        *BTReductor(LTIModel.from_matrices(*map(np.array, (G.A, G.B, G.C))))
        .reduce(4, projection="sr")
        .to_matrices()[:3],
        G.D,
    )
    result = lf.reduce(G, 4, method="balanced-truncation", norm="h2")
    assert np.allclose(response(result.model, [0, 0.5, 3]), response(theirs, [0, 0.5, 3]))
    assert [result.error, result.baseline_error] == pytest.approx([lyapunov_h2(G - theirs)] * 2)


@pytest.mark.parametrize("method", METHODS)
def test_an_all_pass_model_whose_singular_values_all_repeat(method):
    den = np.poly([-1, -2 + 1j, -2 - 1j])
    result = lf.reduce(lf.StateSpace.from_tf(den * [1, -1, 1, -1], den), 2, method=method)
    assert result.model.is_stable()
    assert 1 - 1e-9 <= result.lower_bound <= result.error <= 2 + 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": -1}, "0 or more"),
        ({"order": 1.5}, "whole number"),
        ({}, "either order=.*or tolerance="),
        ({"order": 1, "tolerance": 1}, "either order=.*or tolerance="),
        ({"tolerance": np.nan}, "tolerance must be"),
        ({"order": 1, "method": "ankelhed"}, "Did you mean 'ankelhed-"),
        ({"order": 1, "backend": "cvxop"}, "Did you mean 'cvxopt'"),
        ({"order": 1, "norm": "hinfty"}, "Did you mean 'hinf'"),
        ({"order": 1, "method": "ankelhed-a", "norm": "h2"}, "not in h2.*These methods can: auto"),
        ({"order": 1, "method": "balanced-truncation", "band": (0, 1)}, "cannot honour band"),
        ({"order": 1, "method": "ankelhed-c", "match_dc": True}, "cannot honour match_dc"),
        ({"order": 1, "method": "ankelhed-c", "strategy": "trace"}, "cannot honour strategy"),
        ({"order": 1, "band": (2, 1)}, "low < high"),
        ({"order": 1, "weight": [1, 2]}, "Weight values need frequency samples"),
        ({"order": 1, "weight": lf.StateSpace(1, 1, 1)}, "weight is not stable"),
        ({"order": 1, "preserve": "passivity"}, "as many inputs as outputs"),
        ({"order": 1, "preserve": "passive"}, "Did you mean 'passivity'"),
        ({"order": 1, "time_limit": 0}, "time_limit must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(lf.InputError, match=message):
        lf.reduce(NON_SQUARE, **arguments)


@dataclass
class Claiming(lf.Method):
    name = "claiming"
    answer: object

    def reduce(self, task):
        return self.answer


def test_a_methods_word_is_not_trusted():
    G = lf.StateSpace(np.diag([-1, -5]), [1, 1], [1, 1])
    zero = lf.StateSpace.constant(0)
    result = lf.reduce(G, 1, method=Claiming(lf.Candidate(zero, gamma=1e-3, lower_bound=1e3)))
    assert result.error == result.gamma == pytest.approx(1.2)
    assert result.lower_bound == pytest.approx(lf.hankel_singular_values(G)[1])
    assert len(result.notes) == 2
    for answer, message in [(lf.StateSpace(1, 1, 1), "unstable"), (G, "to order 1"), (None, "must return")]:
        with pytest.raises(lf.SolveError, match=message):
            lf.reduce(G, 1, method=Claiming(answer))


def test_samples_may_be_unsorted_repeated_or_at_negative_frequencies():
    G, omega = random_system(0, states=4), np.geomspace(0.01, 100, 30)
    omega = np.concatenate([omega[::-2], -omega[::2], omega[:5]])
    result = lf.reduce(lf.FrequencyData(omega, response(G, omega)), 4)
    assert not result.error_is_exact
    assert swept_peak(G, result.model) < 1e-7


def test_too_few_samples():
    with pytest.raises(lf.InputError, match="Too few samples for order 3.*at most 2"):
        lf.reduce(lf.FrequencyData([1, 2, 3, 3], [1, 1j, 2, 2]), 3)


@pytest.mark.parametrize(
    ("method", "norm"), [("auto", "hinf"), ("auto", "h2"), ("hankel-approximation", "hinf")]
)
def test_a_near_integrator_costs_one_state_and_no_accuracy(method, norm):
    rest = lf.StateSpace(np.diag([-1, -2, -5, -30]), np.ones(4), np.ones(4))
    result = lf.reduce(lf.StateSpace(-1e-9, 1, 1) + rest, 2, method=method, norm=norm)
    assert result.error == pytest.approx(lf.reduce(rest, 1, method=method, norm=norm).error, rel=0.01)


def test_a_near_integrator_survives_a_full_matrix():
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    G = lf.StateSpace(T @ np.diag([-1e-7, -1, -2, -5, -30]) @ T.T, T.sum(axis=1), T.sum(axis=1))
    rest = lf.StateSpace(np.diag([-1, -2, -5, -30]), np.ones(4), np.ones(4))
    errors = [lf.reduce(H, H.order - 3, method="balanced-truncation").error for H in (G, rest)]
    assert errors[0] == pytest.approx(errors[1], rel=5e-3)


def test_the_hankel_error_is_the_next_singular_value_on_a_lightly_damped_model(data):
    path = data / "slicot" / "beam.mat"
    stored = scipy.io.loadmat(path)["hsv"].ravel()
    for result in lf.sweep(lf.load(path), [30, 40], norm="hankel"):
        assert result.error == pytest.approx(stored[result.order], rel=1e-6)
        assert 0 < result.error - result.lower_bound < 1e-10 * stored[0]  # The allowance for rounding.


def test_a_constant_weight_scales_the_outputs():
    G, W = NON_SQUARE.T, np.diag([1.0, 30.0])
    result = lf.reduce(G, 1, weight=W)
    assert result.error == pytest.approx(swept_peak(W @ G, W @ result.model), rel=1e-6)
    assert lf.reduce(G, 1, weight=2).error == pytest.approx(2 * lf.reduce(G, 1).error, rel=0.01)


def test_a_band_of_all_frequencies_is_no_band():
    result = lf.reduce(NON_SQUARE, 1, band=(0, np.inf), method="balanced-truncation")
    assert result.lower_bound == lf.reduce(NON_SQUARE, 1, method="balanced-truncation").lower_bound
    assert result.lower_bound >= lf.hankel_singular_values(NON_SQUARE)[1]


def test_the_hankel_approximation_is_refined_in_hinf():
    G = random_system(1)
    result = lf.reduce(G, 2, method="hankel-approximation", refine=True)
    assert result.norm == "hinf"
    assert result.error <= lf.reduce(G, 2, method="hankel-approximation", norm="hinf").error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "12"}, "band must be"),
        ({"weight": ()}, "Weight values"),
        ({"tolerance": 1}, "option of sweep"),
    ],
)
def test_a_sweep_names_a_bad_option(options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.sweep(NON_SQUARE, [1], **options)


def test_a_backend_that_cannot_run_is_never_passed_over():
    class Absent(lf.Backend):
        name = "absent"

        def unavailable(self):
            return "it has no licence"

        def solve(self, program):
            raise NotImplementedError

    with pytest.raises(lf.SolveError, match="'absent' cannot run: it has no licence"):
        lf.reduce(NON_SQUARE, 1, backend=Absent())
