"""A task as the descent sees it: a response to match along the imaginary axis.

Discrete time is taken through the bilinear map. A DC gain to match becomes a fixed feedthrough, by
the substitution of 1/s for s. Neither changes the order, the stability or the peak of an error.
A value that no fixed feedthrough can stand for is an anchor.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from lmiform.analysis.properties import FrequencyInequality, Reciprocal
from lmiform.descent.anchors import Anchor, anchored
from lmiform.descent.interfaces import FittingTask, Responding
from lmiform.descent.objective import Grid, singular_values
from lmiform.descent.reciprocity import reciprocal_form
from lmiform.descent.sections import Sections, layout_of
from lmiform.descent.settings import Settings
from lmiform.numerics.arrays import Array
from lmiform.numerics.grids import EVERYWHERE, climb, local_maxima, pole_grid, quadrature
from lmiform.numerics.schur import Spectral
from lmiform.runtime.budget import schur_seconds
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import reciprocal, to_continuous, to_discrete, unwarp, warp

#: Stands for an infinite frequency, as a multiple of the highest finite one.
_FAR = 1e9


class Fit(ABC):
    """What the two kinds of target share."""

    #: The frequencies between which the target has its features.
    extent: tuple[float, float]
    #: A gain that the model should not pass by much where its error does not count.
    moderate_gain = np.inf

    def __init__(self, task: FittingTask) -> None:
        self.task, self.goal, self.dt = task, task.goal, task.target.dt
        self.peak = task.goal.norm == "hinf"
        dc_gain, D = self.goal.dc_gain, self.goal.feedthrough
        whole = isinstance(task.target, StateSpace) and np.isinf((self.goal.band or EVERYWHERE)[1])
        #: Whether the model keeps the target's D: on request, or because the H2 error is finite only so.
        self.pinned = self.dt is None and (D is not None or (not self.peak and whole))
        self.inverted = dc_gain is not None and not self.pinned
        self._fixed = dc_gain if not self.pinned else task.system.D if D is None else D
        self.layout = layout_of(task.order, task.target.outputs, task.target.inputs, self._fixed is None)
        self.anchor = None
        if self.pinned and dc_gain is not None:
            self.anchor = Anchor(0.0, dc_gain)
        elif D is not None and not self.pinned:
            self.anchor = Anchor(1.0, D)
        wanted = (each.inverted() if self.inverted else each for each in self.goal.properties)
        #: The properties that a penalty can stand for. A bound on the gain comes last, to be repaired last.
        self.inequalities = sorted(
            (each for each in wanted if isinstance(each, FrequencyInequality)), key=lambda each: each.on_gain
        )
        self.symmetric = Reciprocal() in self.goal.properties and task.target.inputs > 1
        #: The arithmetic spent so far, in units of about a second. Unlike time, it is repeatable.
        self.work = 0.0

    def inward(self, model: StateSpace) -> StateSpace:
        return reciprocal(to_continuous(model)) if self.inverted else to_continuous(model)

    def outward(self, model: StateSpace) -> StateSpace:
        return self.goal.snapped(to_discrete(reciprocal(model) if self.inverted else model, self.dt))

    def frequencies_in(self, omega: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / warp(omega, self.dt) if self.inverted else warp(omega, self.dt)

    def frequencies_out(self, omega: Array) -> Array:
        with np.errstate(divide="ignore"):
            return unwarp(1 / omega if self.inverted else omega, self.dt)

    def sections(self, inner: StateSpace) -> Sections:
        """The parameters of a model that `inward` gave."""
        if self._fixed is not None:
            inner = StateSpace(inner.A, inner.B, inner.C, self._fixed)
        layout = layout_of(inner.order, inner.outputs, inner.inputs, self.layout.free_feedthrough)
        sections = Sections.of(inner, layout, 1e4 * self.extent[1])
        sections = reciprocal_form(sections) if self.symmetric else sections
        floor = np.maximum(self.least_damping(sections.poles), 1e-4 * self.extent[0])
        sections = replace(sections, floor=np.minimum(floor, 0.7 * sections.damping))
        final = not 0 < self.layout.order - inner.order <= Settings.ADDED_STATES
        return anchored(sections, self.anchor) if self.anchor is not None and final else sections

    @abstractmethod
    def least_damping(self, poles: Array) -> Array:
        """How near the axis each pole may come without raising a peak where nothing is measured."""

    @abstractmethod
    def scan(self, sections: Responding, extra: Array) -> tuple[Grid, Array]:
        """A grid that shows the whole error, with any `extra` frequencies, and the error's gain on it."""

    def close_scan(self, model: Responding) -> tuple[Grid, Array]:
        """A finer `scan` of the peak error, at frequencies at which the user can evaluate the system."""
        return self.scan(model, np.zeros(0))


class ModelFit(Fit):
    """The target is a model, so the grid can follow the poles and the peaks."""

    def __init__(self, task: FittingTask) -> None:
        super().__init__(task)
        task.require(3 * schur_seconds(task.system.order), "preparing the refinement")
        G = self.inward(task.system)
        self._form, self._D = Spectral.of(G.A, G.B, G.C, max_condition=1e3), G.D
        low, high = np.sort(self.frequencies_in(np.array(self.goal.band or EVERYWHERE)))
        self._band = (float(low), float(high))
        poles, self._heights = self._form.poles, np.full(G.order, np.inf)
        if self._form.T.ndim == 1:
            self._heights = np.linalg.norm(self._form.B, axis=1) * np.linalg.norm(self._form.C, axis=0)
            self._heights /= np.abs(poles - 1j * np.clip(np.abs(poles.imag), low, high) * np.sign(poles.imag))
        shaping = self.goal.weight_poles
        shaping = 1 / shaping[shaping != 0] if self.inverted else shaping
        self._weight_poles = np.append([-1.0 + 0j] * (self.dt is not None and not self.peak), shaping)
        self.extent = (float(-poles.real.max()), float(np.abs(poles).max()))

    def grid(self, omega: Array) -> Grid:
        response = self._form.transfer(1j * omega) + self._D
        if not self.goal.is_weighted:
            return Grid(omega, response, np.ones(len(omega)))
        left, right = self.goal.weights_at(self.frequencies_out(omega))
        if self.inverted:
            left, right = left.conj(), None if right is None else right.conj()
        return Grid(omega, response, left, right)

    def least_damping(self, poles: Array) -> Array:
        return (
            0.02 * np.abs(np.abs(poles.imag) - np.clip(np.abs(poles.imag), *self._band)) * (poles.imag != 0)
        )

    def scan(self, sections: Responding, extra: Array) -> tuple[Grid, Array]:
        def gains(omega: Array) -> Array:
            return singular_values(self.grid(omega).errors(sections))[:, 0]

        if not self.peak:
            return self._quadrature(sections)
        # A mode far below the best possible error cannot shape it.
        visible = self._heights > 2e-3 * self.task.lower_bound * (not self.goal.is_weighted)
        poles = np.concatenate([self._form.poles[visible], self._weight_poles, sections.poles])
        omega = pole_grid(poles, spacing=Settings.GRID_SPACING, band=self._band, order=self.layout.order)
        far = [_FAR * omega[-1]] * bool(np.isinf(self._band[1]))
        omega = np.unique(np.concatenate([omega, extra, far]))
        grid = self.grid(omega)
        values = singular_values(grid.errors(sections))[:, 0]
        tops = local_maxima(values)[: 20 + 4 * self.layout.order]
        peaks, heights = climb(
            gains,
            omega,
            values,
            tops[values[tops] > 0.8 * values.max()],
            rounds=3 if self.layout.order else 7,
        )
        order = np.unique(np.append(omega, peaks), return_index=True)[1]
        joined = grid.joined(self.grid(peaks))
        return joined.part(order), np.append(values, heights)[order]

    def close_scan(self, model: Responding) -> tuple[Grid, Array]:
        omega = self.scan(model, np.zeros(0))[0].omega
        omega = omega[: -1 if np.isinf(self._band[1]) else None]
        if self.inverted and not omega[0]:
            omega[0] = 1e-4 * omega[1]
        grid = self.grid(np.union1d(omega, (omega[1:] + omega[:-1]) / 2))
        return grid, singular_values(grid.errors(model))[:, 0]

    def _quadrature(self, sections: Responding) -> tuple[Grid, Array]:
        poles = np.concatenate([self._form.poles, self._weight_poles, sections.poles])
        omega, lengths = quadrature(poles, band=self._band)
        if self.dt is not None:
            lengths = lengths * 2 / (1 + omega**2)
        elif self.inverted:
            lengths = lengths / omega**2
        return _integrating(self.grid(omega), lengths, sections)


class SampleFit(Fit):
    """The target is a fixed set of samples."""

    def __init__(self, task: FittingTask) -> None:
        super().__init__(task)
        data = task.target
        assert not isinstance(data, StateSpace)
        omega = self.frequencies_in(data.omega)
        inside = omega[(omega > 0) & np.isfinite(omega)]
        self.extent = (float(inside.min()), float(inside.max())) if inside.size else (1.0, 1.0)
        grid = Grid(
            np.minimum(omega, _FAR * self.extent[1]), data.response, *self.goal.weights_at(data.omega)
        )
        edges = np.concatenate([data.omega[:1], (data.omega[1:] + data.omega[:-1]) / 2, data.omega[-1:]])
        self._lengths = np.diff(edges) * (self.dt or 1.0)
        if self.inverted:
            grid = Grid._make(None if values is None else values[::-1].conj() for values in grid)
            self._lengths = self._lengths[::-1]
        self._grid = grid
        self.moderate_gain = Settings.MODERATE_GAIN * float(singular_values(data.response).max())

    def least_damping(self, poles: Array) -> Array:
        omega = np.unique(np.append(0, np.minimum(self._grid.omega, 2 * self.extent[1])))
        after = np.searchsorted(omega, np.abs(poles.imag), side="right")
        gaps = np.append(np.diff(omega), 0)[after - 1]
        return (0.2 * gaps + 0.02 * np.maximum(np.abs(poles.imag) - omega[-1], 0)) * (poles.imag != 0)

    def scan(self, sections: Responding, extra: Array) -> tuple[Grid, Array]:
        if not self.peak:
            return _integrating(self._grid, self._lengths, sections)
        return self._grid, singular_values(self._grid.errors(sections))[:, 0]


def fit_for(task: FittingTask) -> Fit:
    return ModelFit(task) if isinstance(task.target, StateSpace) else SampleFit(task)


def _integrating(grid: Grid, lengths: Array, sections: Responding) -> tuple[Grid, Array]:
    """The grid weighted so that its 2-norm is the H2 error, and each frequency's part in that."""
    roots = np.sqrt(lengths / np.pi)
    grid = grid._replace(weight=grid.weight * (roots if grid.weight.ndim == 1 else roots[:, None, None]))
    return grid, np.linalg.norm(grid.errors(sections), axis=(1, 2))
