"""A task brought into units in which gains and frequencies are near one, and its answer brought back."""

from dataclasses import replace

import numpy as np

from lmiform.analysis.balancing import balance
from lmiform.analysis.certificate import Certificate
from lmiform.analysis.weighting import weighted
from lmiform.descent import Trial
from lmiform.reduction.task import Candidate, Task
from lmiform.reduction.units import NYQUIST, Units
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import unwarp, warp


def natural_units(task: Task, *, continuous: bool) -> Units:
    """The units in which the target's gains and frequencies are near one."""
    target = task.target
    units = Units(task.goal.norm, target.dt if continuous else None)
    if isinstance(target, FrequencyData):
        gain, omega = np.abs(target.response).max() or 1.0, warp(target.omega, units.dt)
        logs = np.log(omega[(omega > 0) & np.isfinite(omega)])
        rate = np.exp(logs.mean()) if logs.size else 1.0
    else:
        gain, rows = task.hsv[0], np.linalg.norm(units.model_in(target).A, axis=1)
        rate = np.exp(np.average(np.log(rows + 1e-300), weights=np.sqrt(task.hsv / gain)))
    if task.goal.relative is not None:
        units = replace(units, emphasis=1 / float(gain))
    elif isinstance(task.goal.weight, np.ndarray):
        peak = np.abs(weighted(task.goal.weight, target.response)).max() / gain or 1.0
        units = replace(units, emphasis=float(np.exp2(np.round(np.log2(peak)))))
    return replace(units, gain=float(gain), rate=float(rate) if continuous or not target.dt else 1.0)


def task_in(units: Units, task: Task) -> Task:
    goal, hsv = task.goal, task.hsv / units.gain
    target: StateSpace | FrequencyData
    if isinstance(task.target, FrequencyData):
        omega = np.minimum(units.frequencies_in(task.target.omega), NYQUIST)
        target = FrequencyData(omega, task.target.response / units.gain, None if units.dt else task.target.dt)
    else:
        target = units.model_in(task.target)
        if units.dt is not None and units.norm == "h2":
            target, hsv, _ = balance(target)
    if isinstance(goal.weight, StateSpace):
        goal = replace(goal, weight=replace(units, gain=1.0).model_in(goal.weight))
    if isinstance(goal.weight, np.ndarray):
        goal = replace(goal, weight=goal.weight / units.emphasis)
    if isinstance(goal.input_weight, StateSpace):
        goal = replace(goal, input_weight=replace(units, gain=1.0).model_in(goal.input_weight))
    if isinstance(goal.relative, StateSpace):
        goal = replace(goal, relative=units.model_in(goal.relative))
    if goal.feedthrough is not None:
        goal = replace(goal, feedthrough=goal.feedthrough * (1 / units.gain))
    if goal.band is not None:
        low, high = units.frequencies_in(np.array(goal.band))
        goal = replace(goal, band=(float(low), float(high)))
    if goal.dc_gain is not None:
        goal = replace(goal, dc_gain=goal.dc_gain / units.gain)
    properties = tuple(each.in_units(units.gain, units.rate) for each in goal.properties)
    return replace(
        task,
        target=target,
        hsv=hsv,
        goal=replace(goal, properties=properties, gain=goal.gain / units.gain),
        units=task.units.then(units),
        lower_bound=task.lower_bound / units.error,
        truncation_error=task.truncation_error / units.error,
        tolerance=task.tolerance and task.tolerance / units.error,
        known=tuple(map(units.model_in, task.known)),
    )


def candidate_out(units: Units, candidate: Candidate, task: Task) -> Candidate:
    """The candidate in the units of `task`, which is the one that was given to `task_in`."""
    model = units.model_out(candidate.model)
    if isinstance(task.target, StateSpace):
        # Scaling there and back rounds D, and in H2 the least difference in D is an infinite error.
        D = np.where(np.abs(model.D - task.target.D) <= 1e-15 * np.abs(model.D), task.target.D, model.D)
        model = StateSpace(model.A, model.B, model.C, D, dt=model.dt)
    model = task.goal.snapped(model)
    return replace(
        candidate,
        model=model,
        unconstrained=candidate.unconstrained and units.model_out(candidate.unconstrained),
        certificate=candidate.certificate and _certificate_out(units, candidate.certificate),
        gamma=None if candidate.gamma is None else candidate.gamma * units.error,
        lower_bound=None if candidate.lower_bound is None else candidate.lower_bound * units.error,
        tried=tuple(Trial(origin, error * units.error) for origin, error in candidate.tried),
    )


def _certificate_out(units: Units, certificate: Certificate) -> Certificate:
    return replace(
        certificate,
        bound=certificate.bound * units.error,
        frequencies=unwarp(certificate.frequencies * units.rate, units.dt),
        poles=certificate.poles * units.rate,
    )
