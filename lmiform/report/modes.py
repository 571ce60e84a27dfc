"""The report's table of the reduced model's modes."""

import math

import numpy as np

from lmiform.report.markup import table
from lmiform.systems import StateSpace, in_hertz
from lmiform.systems.modes import Mode
from lmiform.systems.signals import frequency_text, printable

_MAX_MODES, _MAX_OUTPUTS = 40, 8


def modes_section(model: StateSpace) -> str:
    modes = model.modes()
    caption = "A pair of poles is one mode. The residue is given by its norm."
    if len(modes) > _MAX_MODES:
        caption += f" Of {len(modes)} modes, the {_MAX_MODES} with the highest peaks are shown."
        modes = [
            modes[index]
            for index in np.sort(np.argsort([-_peak(mode, model.dt) for mode in modes])[:_MAX_MODES])
        ]
    shown = range(min(model.outputs, _MAX_OUTPUTS) if model.outputs > 1 else 0)
    if shown:
        caption += " The shape is the real part of each output's motion, where the largest is 1."
        caption += f" The first {len(shown)} of {model.outputs} outputs are shown." * (
            model.outputs > len(shown)
        )
    names = (model.signals and model.signals.outputs) or [""] * model.outputs
    headings = ["pole" + " (rad/s)" * (model.dt is None), "frequency", "damping ratio", "residue"]
    headings += [f"shape, {printable(names[output])[:24] or output}" for output in shown]
    rows = [
        [
            f"{mode.pole.real:.4g}" + f" ± {mode.pole.imag:.4g}j" * bool(mode.pole.imag),
            frequency_text(mode.frequency, model) + f" ({mode.hertz:.4g} Hz)" * (not in_hertz(model)),
            f"{mode.damping:.3g}",
            "defective" if mode.residue is None else f"{np.linalg.norm(mode.residue):.3g}",
            *(f"{mode.shape[output].real:.2f}" for output in shown),
        ]
        for mode in modes
    ]
    return f'<h2>Modes</h2>\n<div class="rows">{table(rows, headings)}<p>{caption}</p></div>'


def _peak(mode: Mode, dt: float | None) -> float:
    margin = abs(mode.pole.real if dt is None else 1 - abs(mode.pole))
    return math.inf if mode.residue is None or not margin else float(np.linalg.norm(mode.residue)) / margin
