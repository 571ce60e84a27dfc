import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lmiform as lf
from lmiform.analysis import NegativeImaginary
from lmiform.systems import to_discrete
from support import random_system, rescaled, response, swept_peak

NI, OMEGA = "negative-imaginary", np.geomspace(1e-4, 1e4, 4000)


def structure(seed=0, modes=6, ports=1):
    """From forces to the displacements where they act."""
    rng = np.random.default_rng(seed)
    rates, shapes = np.sort(rng.uniform(0.5, 12, modes)), rng.normal(size=(modes, ports))
    A = np.block([[np.zeros((modes, modes)), np.eye(modes)], [-np.diag(rates**2), -np.diag(0.06 * rates)]])
    return lf.StateSpace(A, np.vstack([0 * shapes, shapes]), np.hstack([shapes.T, 0 * shapes.T]))


def lead(model):
    """The most negative eigenvalue of j (G - Gᴴ) on a fine grid."""
    g = response(model, OMEGA if model.dt is None else 2 * np.arctan(OMEGA) / model.dt)
    return -np.linalg.eigvalsh(1j * (g - g.conj().swapaxes(1, 2))).min()


@pytest.mark.parametrize(
    ("num", "den", "holds"),
    [
        ([1], [1, 1], True),
        ([1], [1, 0.1, 4], True),
        ([-3], [1], True),
        ([1, 0], [1, 1], False),
        ([1], [1, 3, 3, 1], False),
        ([1, 1e-7], [1, 1e3 + 1e-6, 1e-3], False),
    ],
)
def test_the_check_against_closed_forms(num, den, holds):
    assert (NegativeImaginary().violation(lf.StateSpace.from_tf(num, den)) is None) == holds


@settings(max_examples=10)
@given(st.integers(0, 99), st.integers(-6, 9), st.integers(-9, 9))
def test_the_check_does_not_depend_on_units(seed, time, gain):
    G = rescaled(structure(seed, 3, 2), time=10.0**time, gain=10.0**gain)
    assert NegativeImaginary().violation(G) is None
    assert NegativeImaginary().violation(-G) is not None
    assert "symmetric" in NegativeImaginary().violation(G + 10.0**gain * np.array([[0, 1e-3], [0, 0]]))


@pytest.mark.parametrize(
    ("G", "options"),
    [
        (structure(), {}),
        (structure(1, ports=2), {}),
        (structure(2), {"match_dc": True}),
        (structure(3), {"norm": "h2"}),
        (to_discrete(structure(4), 0.1), {}),
        (structure(5), {"method": "balanced-truncation", "refine": True}),
    ],
    ids=["plain", "two ports", "match_dc", "h2", "discrete", "refined"],
)
def test_a_structure_stays_negative_imaginary(G, options):
    result = lf.reduce(G, order=4, preserve=NI, **options)
    assert lead(result.model) < 1e-10 * lf.norm(G)
    assert result.error < 1.05 * result.baseline_error


@pytest.mark.slow
def test_samples_and_rigid_bodies():
    G, omega = structure(modes=3), np.geomspace(0.1, 30, 200)
    noise = 1e-3 * np.random.default_rng(0).normal(size=(200, 1, 1, 2)) @ [1, 1j]
    fit = lf.reduce(lf.FrequencyData(omega, response(G, omega) + noise), order=6, preserve=NI)
    assert lead(fit.model) < 1e-10
    assert fit.error < 6e-3
    rigid = lf.StateSpace.from_tf([1], [1, 0, 0])
    assert lead(lf.reduce(G + rigid, order=4, preserve=NI).model - rigid) < 1e-6
    with pytest.raises(lf.InputError, match="cannot be kept negative-imaginary"):
        lf.reduce(G - rigid, order=4, preserve=NI)


def test_several_properties_at_once(tmp_path):
    G = lf.example("rlc-ladder:10")
    result = lf.reduce(G * (1.05 / lf.norm(G)), order=3, preserve=["bounded-real", "passivity"])
    assert swept_peak(result.model) <= 1
    assert response(result.model, OMEGA).real.min() >= 0
    lf.save(tmp_path / "result.json", result)
    assert lf.load(tmp_path / "result.json", result=True).options["preserve"] == ["bounded-real", "passivity"]
    with pytest.raises(lf.InputError, match="cannot keep.*These methods can: auto"):
        lf.reduce(G, order=3, method="shmr", preserve=["bounded-real", "passivity"])


class Floor(lf.Property):
    """The DC gain is at least a level."""

    name = "floor"

    def __init__(self, level):
        self.level = level

    def violation(self, model):
        return "is too low" if model.response(0).real.item() < self.level else None

    def lmi(self, A, B, C, D):
        return [D - C @ np.linalg.solve(A, B) >= self.level]

    def in_units(self, gain, rate):
        return Floor(self.level / gain)


def test_a_property_of_ones_own_is_kept_through_its_lmi():
    G = 1e3 * lf.example("ankelhed-3")[0, 0]
    level = G.response(0).real.item() + 0.5 * lf.norm(G)
    result = lf.reduce(G, order=2, preserve=Floor(level))
    assert response(result.model, [0]).real.item() == pytest.approx(level, rel=1e-4)
    assert result.options["preserve"] == "floor"


@pytest.mark.parametrize(
    ("preserve", "message"),
    [("passive", "Did you mean 'passivity'"), (3, "is a name or"), (NI, "as many inputs")],
)
def test_bad_properties_are_named(preserve, message):
    with pytest.raises(lf.InputError, match=message):
        lf.reduce(random_system(0, "mimo")[0, :], order=2, preserve=preserve)


@pytest.mark.parametrize("preserve", ["passivity", NI])
@pytest.mark.parametrize("n", range(3, 13))
def test_an_integrator_is_kept_however_it_is_rounded(n, preserve):
    steps = np.diff(np.eye(n), axis=0)
    G = lf.StateSpace(-steps.T @ steps, np.eye(n, 1), np.eye(1, n))
    assert lf.reduce(G, order=n, preserve=preserve).error < 1e-10
