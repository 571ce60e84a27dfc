"""What a user should be told of a fit to samples, beside its error."""

import math
from typing import Any

import numpy as np

from lmiform.analysis import Goal
from lmiform.numerics import Array, adjoint, largest_singular_values, local_maxima
from lmiform.reduction import Entry
from lmiform.systems import FrequencyData, frequency_text, in_hertz

#: No passive network's S-parameters reach this gain, however poor the calibration.
_FAR_ABOVE_ONE = 2.0
#: A resonance stands this many times above the valleys beside it, and above the noise around it.
_PROMINENCE, _CLEARANCE = 2.0, 5.0
_NOISE_WINDOW = 15
_LISTED = 6


def unsuited_property(data: FrequencyData, goal: Goal) -> str | None:
    """A warning if the passivity that is asked for is that of the other type of parameters."""
    asked, parameter = {wanted.name for wanted in goal.properties}, data.parameter
    if len(asked & {"bounded-real", "positive-real"}) != 1:
        return None
    gain = largest_singular_values(data.response).max()
    if "bounded-real" in asked:
        remedy = "A passive impedance or admittance needs preserve='passivity' instead."
        if parameter not in (None, "S"):
            return (
                f"These are {parameter}-parameters, and bounded-real would hold their gain under 1. {remedy}"
            )
        if gain > _FAR_ABOVE_ONE * goal.gain_limit:
            return f"The samples' gain reaches {gain:.4g}, and bounded-real will hold it under 1. {remedy}"
        return None
    remedy = "Passive S-parameters need preserve='bounded-real' instead."
    if parameter == "S":
        return f"These are S-parameters, and 'passivity' is that of an impedance or an admittance. {remedy}"
    if parameter is None and gain < _FAR_ABOVE_ONE:
        lowest = np.linalg.eigvalsh(data.response + adjoint(data.response)).min() / 2
        if lowest < -0.25 * gain:
            return f"The samples are far from positive real: their real part falls to {lowest:.3g}. {remedy}"
    return None


def entry_figures(omega: Array, error: Array) -> dict[str, Any]:
    sizes = np.abs(error)
    sample, output, input_ = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
    worst = Entry(output, input_, float(sizes.max()), float(omega[sample]))
    rms = worst.error and worst.error * float(np.sqrt(np.mean((sizes / worst.error) ** 2)))
    return {"rms_error": rms, "worst_entry": worst}


def reference_notes(data: FrequencyData) -> list[str]:
    reference = data.reference
    if data.parameter != "S" or reference is None or (reference.ndim == 1 and np.isrealobj(reference)):
        return []
    return [
        "The reference impedances are complex or vary with frequency, so the model is no circuit. To get "
        "one, renormalize the samples before the fit, as in with_ports(reference=50) or --reference 50."
    ]


def lost_peaks(data: FrequencyData, error: Array, goal: Goal, source: FrequencyData) -> list[str]:
    """A note on the resonances of sorted samples that an unweighted fit leaves mostly in its error.

    Frequencies are given in the unit of `source`.
    """
    if goal.is_weighted or len(data) < _NOISE_WINDOW:
        return []
    gains = np.linalg.norm(data.response, axis=(1, 2))
    peaks = np.sort(local_maxima(gains))
    peaks = peaks[np.linalg.norm(error[peaks], axis=(1, 2)) > 0.5 * gains[peaks]]
    # Noise is as large in the second differences as it is itself; a response is smooth at most samples.
    roughness = np.linalg.norm(np.diff(data.response, 2, axis=0), axis=(1, 2))
    lost = [peak for peak in peaks if _is_resonance(gains, roughness, peak)]
    if not lost or gains[lost].min() > 0.5 * gains.max():
        return []
    places = [
        frequency_text(omega, source) + f" ({omega / math.tau:.4g} Hz)" * (not in_hertz(source))
        for omega in data.omega[lost[:_LISTED]]
    ]
    more = f" and {len(lost) - _LISTED} more" * (len(lost) > _LISTED)
    return [
        f"The model misses the samples' peak{'s' * (len(lost) > 1)} at {', '.join(places)}{more}. Small "
        "peaks count little in an absolute error: give weight='relative' to make all count alike, or raise "
        "the order."
    ]


def _is_resonance(gains: Array, roughness: Array, peak: int) -> bool:
    height = gains[peak]
    if height < _CLEARANCE * np.median(roughness[max(peak - _NOISE_WINDOW, 0) : peak + _NOISE_WINDOW]):
        return False
    sides = gains[peak::-1], gains[peak:]
    valley = max(side[: np.argmax(side > height) or None].min() for side in sides)
    # A single stray sample has no neighbour that rises with it.
    return bool(height > _PROMINENCE * valley and max(side[1] for side in sides) > height / 3)
