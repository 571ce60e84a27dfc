"""The oracle of the hunt agrees with closed forms and catches planted faults; a slice is clean."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import signal

import hunt
import lmiform as lf
from hunting import errors, responses
from hunting.given import Given
from hunting.sweep import Sweep
from hunting.systems import Trial
from hunting.verdicts import Refused, Request, Wrong
from support import random_system


def norms(response, discrete):
    sweep = Sweep(response.at, response.poles, discrete)
    return sweep.peak(), sweep.h2()


def test_the_oracle_does_not_import_the_library():
    code = "import sys, hunting.responses, hunting.sweep; sys.exit('lmiform' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(hunt.__file__).parent, check=True)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-7])
def test_the_oracle_has_the_norms_of_a_resonance_in_every_form(damping):
    A, B, C = np.array([[0, 1], [-1, -2 * damping]]), np.array([[0], [1]]), np.array([[1, 0]])
    E, D, den = np.array([[2, 0], [0, -8]]), np.zeros((1, 1)), [1, 2 * damping, 1]
    expected = 1 / (2 * damping * np.sqrt(1 - damping**2)), 1 / np.sqrt(4 * damping)
    for response in (
        responses.of_matrices(A, B, C, D, discrete=False),
        responses.of_matrices(E @ A, E @ B, C, D, E, discrete=False),
        responses.of_coefficients([1], den, discrete=False),
        responses.of_roots([], np.roots(den), 1, discrete=False),
        responses.of_sections([0, 0, 1, *den], discrete=False),
    ):
        assert response.stable
        assert response.roll_off == 2
        assert norms(response, False) == pytest.approx(expected, rel=1e-8)


def test_the_oracle_has_the_norms_of_discrete_filters():
    average = responses.of_coefficients(np.full(80, 1 / 80), np.eye(80)[0], discrete=True)
    assert norms(average, True) == pytest.approx((1, 80**-0.5), rel=1e-9)
    lag = responses.of_coefficients([1], [1, -0.999], discrete=True)
    assert norms(lag, True) == pytest.approx((1000, (1 - 0.999**2) ** -0.5), rel=1e-9)
    sections = responses.of_sections(signal.cheby1(40, 1, 0.01, output="sos"), discrete=True)
    assert norms(sections, True)[0] == pytest.approx(1, rel=1e-8)


def test_the_oracle_agrees_with_mpmath_where_doubles_fail():
    num, den = signal.butter(8, 0.01)
    w = np.geomspace(1e-3, 0.1, 7)
    with mpmath.workdps(60):
        points = [mpmath.mpc(1, x) / mpmath.mpc(1, -x) for x in w]
        above, below = ([sum(c * z**-k for k, c in enumerate(part)) for z in points] for part in (num, den))
        expected = [complex(a / b) for a, b in zip(above, below, strict=True)]
    response = responses.of_coefficients(num, den, discrete=True)
    np.testing.assert_allclose(response.at(w).ravel(), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("den", "discrete", "stable"),
    [
        ([1, 3, 3, 9], False, False),
        ([1, 3, 3, np.nextafter(9, 0)], False, True),
        ([1, 1, 0], False, False),
        ([1, 0.5, -0.5], True, False),
        ([1, -0.3, 1], True, False),
        ([1, -0.3, np.nextafter(1, 0)], True, True),
    ],
)
def test_the_oracle_decides_stability_to_the_last_place(den, discrete, stable):
    assert responses.of_coefficients([1], den, discrete=discrete).stable == stable


@pytest.fixture
def trial():
    G = random_system(0, "mimo", states=6)
    return Trial(Given("", "matrices", (G.A, G.B, G.C, G.D), None, 6), np.random.default_rng(0))


@pytest.mark.parametrize("factor", [1 + 1e-5, 1 - 1e-5, np.inf, np.nan])
def test_a_planted_norm_is_caught(trial, monkeypatch, factor):
    trial.check_norms(trial.given.build())
    monkeypatch.setattr(lf, "norm", lambda G, kind, norm=lf.norm: factor * norm(G, kind))
    with pytest.raises(Wrong, match="norm hinf"):
        trial.run()


def mirrored(G):
    return lf.StateSpace(-G.A, G.B, G.C, G.D)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda r: {"error": r.error * (1 - 1e-5)}, "error is"),
        (lambda r: {"model": r.model * 1.001}, "error is"),
        (lambda r: {"gamma": r.error * (1 - 1e-5)}, "gamma"),
        (lambda r: {"lower_bound": r.error}, "lower bound"),
        (lambda r: {"model": r.model + 0 * r.model}, "order=4"),
        (lambda r: {"model": mirrored(r.model)}, "not stable"),
    ],
)
def test_a_planted_result_is_caught(trial, monkeypatch, fault, message):
    def planted(*arguments, reduce=lf.reduce, **options):
        result = reduce(*arguments, **options)
        return replace(result, **fault(result))

    requests = [
        Request(2, name, {"norm": "hinf"}) for name in ("balanced-truncation", "hankel-approximation")
    ]
    trial.check_reductions(trial.given.build(), requests)
    monkeypatch.setattr(lf, "reduce", planted)
    with pytest.raises(Wrong, match=message):
        trial.check_reductions(trial.given.build(), requests)


def test_the_oracle_knows_the_winding_condition():
    """At a small gain a stable and an unstable lag are close at every frequency, yet their gap is one."""
    lags = [[tuple(np.array([[x]]) for x in (pole, 1, gain, 0)) for pole in (-1, 1)] for gain in (0.01, 100)]
    assert [errors.winds(*pair, discrete=False) for pair in lags] == [True, False]


def test_a_planted_conversion_is_caught(monkeypatch):
    zeros, poles, gain = signal.ellip(6, 1, 60, 0.2, output="zpk")
    trial = Trial(Given("", "roots", (zeros, poles, gain), 1.0, 6), np.random.default_rng(0))
    trial.check_round_trip(trial.given.build(), "roots")
    monkeypatch.setattr(lf.StateSpace, "to_zpk", lambda G: (zeros, poles * (1 + 1e-6), gain))
    with pytest.raises(Wrong, match="changes the response"):
        trial.check_round_trip(trial.given.build(), "roots")


@pytest.mark.parametrize(("cutoff", "verdict"), [(0.3, Wrong), (0.01, Refused)])
def test_a_refusal_counts_only_on_ill_conditioned_numbers(monkeypatch, cutoff, verdict):
    def refuse(*arguments):
        raise lf.InputError("No.")

    monkeypatch.setattr(lf.StateSpace, "from_tf", refuse)
    with pytest.raises(verdict):
        Trial(Given("", "coefficients", signal.butter(8, cutoff), 1.0, 8), np.random.default_rng(0)).run()


def test_a_crash_is_wrong_and_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr(lf, "norm", lambda *arguments: 1 / 0)
    assert hunt.main(["--cases", "60", "--families", "plain", "stiff"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().out


@pytest.mark.slow
def test_a_slice_of_the_hunt_finds_nothing(capsys):
    status = hunt.main(["--seed", "3", "--cases", "50"])
    assert status == 0, capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "index"),
    [
        (12, 222),
        (202, 3259),
        (200, 371),
        (200, 702),
        (202, 6168),
        (203, 480),
        (203, 1635),
        (1000, 4688),
        (1000, 5010),
        (1000, 8014),
        (2001, 260),
        (2001, 3423),
        (2002, 3015),
        (2003, 6459),
        (2003, 9058),
        (2004, 2905),
        (2004, 5644),
        (15, 5682),
        (2005, 223),
        (2006, 7292),
        (2006, 7531),
    ],
)
def test_cases_that_the_hunt_has_found(seed, index):
    """In turn: H2 over a band, a stiff model of index 3, the zeros of a narrow filter, a DC gain, a fit whose
    terms cancel, sections with a sharp peak, a cut between two Hankel singular values that all but agree,
    two H2 errors near rounding, a balanced state near rounding, two H∞ errors near rounding, the tail of an
    H2 error, a search for poles that finds infinite ones, a double integrator among slow poles, a ripple at
    the edge of a band, two stiff models of index 3 as zeros and coefficients, the DC gain of a stiff
    model with an E, and a bound and a weighted error of a model that its balanced copy misses by as much.
    """
    outcome = hunt.run_case(seed, index)
    assert outcome.verdict == "right", outcome.detail


@pytest.mark.parametrize(
    ("family", "seed", "index"), [("loop", 0, 0), ("weighted", 0, 0), ("relative", 1, 40), ("nu-gap", 0, 0)]
)
def test_the_families_outside_the_mix_catch_a_planted_error(monkeypatch, family, seed, index):
    """The relative error is one that a kept D puts far above that of the zero model."""

    def planted(*arguments, reduce=lf.reduce, **options):
        result = reduce(*arguments, **options)
        return replace(result, error=1.0001 * result.error)

    outcome = hunt.run_case(seed, index, family)
    assert outcome.verdict == "right", outcome.detail
    monkeypatch.setattr(lf, "reduce", planted)
    assert ": error is" in hunt.run_case(seed, index, family).detail


@pytest.mark.slow
def test_a_slice_of_the_families_outside_the_mix_finds_nothing(capsys):
    assert hunt.main(["--seed", "3", "--cases", "2", "--families", *hunt.ON_REQUEST]) == 0, (
        capsys.readouterr().out
    )
