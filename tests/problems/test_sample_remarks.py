import warnings

import numpy as np
import pytest

import lmiform as lf

S = 1j * np.geomspace(0.1, 10, 12)
OHMS, REFLECTION = (
    lf.FrequencyData(S.imag, 20 + 60 / (S + 1)),
    lf.FrequencyData(S.imag, 0.9 * (1 - S) / (1 + S)),
)
HERTZ = np.array([22, 61, 120, 198, 410, 655, 1100, 1780])


@pytest.mark.parametrize(
    ("samples", "preserve", "message"),
    [
        (OHMS.with_ports("Z"), "bounded-real", "Z-parameters.*preserve='passivity'"),
        (OHMS.with_ports("Z").with_ports("Y"), "bounded-real", "Y-parameters.*preserve='passivity'"),
        (OHMS, "bounded-real", "gain reaches 79.*preserve='passivity'"),
        (REFLECTION.with_ports("S"), "passivity", "S-parameters.*preserve='bounded-real'"),
        (REFLECTION, "positive-real", "preserve='bounded-real'"),
    ],
)
def test_the_passivity_of_the_other_type_of_parameters_is_warned_of(samples, preserve, message):
    with warnings.catch_warnings(action="error"), pytest.raises(lf.LmiformWarning, match=message):
        lf.reduce(samples, order=1, preserve=preserve)


def test_the_warning_is_given_at_the_callers_line():
    with pytest.warns(lf.LmiformWarning) as caught:
        lf.reduce(OHMS, order=0, preserve="bounded-real")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("samples", "preserve"), [(OHMS, "passivity"), (REFLECTION.with_ports("S"), "bounded-real")]
)
def test_the_right_passivity_is_not(samples, preserve):
    assert lf.reduce(samples, order=1, preserve=preserve).relative_error < 1e-3


def receptance(seed):
    """Eight modes with 1% damping at six sensors along a beam, with 1% noise."""
    rng, omega, rates = (
        np.random.default_rng(seed),
        2 * np.pi * np.geomspace(10, 2200, 700),
        2 * np.pi * HERTZ,
    )
    shapes = np.sin(np.pi * np.outer(np.arange(1, 9), [0.07, 0.23, 0.38, 0.55, 0.71, 0.94]))
    H = 1 / (rates**2 - omega[:, None] ** 2 + 0.02j * rates * omega[:, None]) @ shapes
    noise = rng.normal(size=(2, *H.shape)) / np.sqrt(2)
    return lf.FrequencyData(omega, (H * (1 + 0.01 * (noise[0] + 1j * noise[1])))[:, :, None])


@pytest.mark.slow
def test_lost_peaks_are_named_and_a_relative_error_finds_them():
    samples = receptance(0)
    plain = lf.reduce(samples, order=16)
    (note,) = [note for note in plain.notes if "weight='relative'" in note]
    named = np.array([float(part.split("(")[-1]) for part in note.split(" Hz)")[:-1]])
    assert named[-1] == pytest.approx(1780, rel=0.01)
    assert np.abs(named[:, None] / HERTZ - 1).min(axis=1).max() < 0.01

    relative = lf.reduce(samples, order=16, weight="relative")
    modes = relative.model.modes()
    assert [mode.hertz for mode in modes] == pytest.approx(HERTZ, rel=1e-3)
    assert [mode.damping for mode in modes] == pytest.approx([0.01] * 8, rel=0.1)
    assert not any("peak" in note for note in relative.notes)


def test_noise_and_a_stray_sample_are_no_lost_peaks():
    s, noise = 1j * np.linspace(0.1, 30, 400), np.random.default_rng(0).normal(size=(2, 400))
    response = 1 / (s**2 + 0.2 * s + 1) + 0.01 * (noise[0] + 1j * noise[1])
    response[300] += 0.2
    assert not any("peak" in note for note in lf.reduce(lf.FrequencyData(s.imag, response), order=2).notes)
