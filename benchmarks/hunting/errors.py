"""Weighted and relative errors and the ν-gap of random models, held against the oracle."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

import lmiform as lf
from hunting import models, responses, verdicts
from hunting.exact import Array
from hunting.given import Given, decades, pick, random_poles
from hunting.models import Matrices
from hunting.responses import Response, warped
from hunting.sweep import EVERYWHERE, Sweep, gains
from hunting.systems import Trial
from hunting.verdicts import Request, Undecided, Wrong, at_most
from lmiform_problems.auto.method import Auto
from lmiform_problems.gap.methods import GapSearch

#: The figures of a brief search must be as right as those of a long one.
_EFFORT = 0.02
#: The manual refuses to divide by 1e-11 of the gain. Near that a refusal is no fault.
_NEARLY_SINGULAR = 1e-9


def draw(rng: np.random.Generator, marginal: float = 0.0) -> Given:
    kinds = {"plain": 3, "stiff": 1, "light": 1, "repeated": 1, "unstable": 2, "rescaled": 1}
    return models.state_space(rng, pick(rng, kinds | {"marginal": marginal}), 7)


class WeightedTrial(Trial):
    """A weight on one side or on both, against Enns' truncation."""

    baseline = "enns-truncation"

    def run(self) -> None:
        rng, given = self.rng, self.given
        goal = {"norm": pick(rng, {"hinf": 3, "h2": 1})} | self.weights()
        order = given.kept + int(rng.integers(min(given.order - given.kept, 4)))
        extras = {"match_feedthrough": True} if rng.random() < 0.25 else {}
        requests = [Request(order, Auto(effort=_EFFORT), goal, extras)]
        try:
            G = given.build()
            try:
                baseline = Request(order, self.baseline, goal, extras)
                level = baseline.run(G).error
                requests.append(baseline)
            except lf.LmiformError:  # It may be unstable, and takes no band.
                level = np.inf
            (_, result, error), *_ = self.check_reductions(G, requests)
        except lf.LmiformError as fault:
            raise self._refusal(f"{self._step}: {fault}", verdicts.ILL_CONDITIONED) from fault
        at_most(f"{requests[0]}: error over {self.baseline}'s", error, level, self._floor)
        if extras and not np.array_equal(result.model.D, G.D):
            raise Wrong(f"{requests[0]} changed D")

    def weights(self) -> dict:
        sides = pick(self.rng, {("weight",): 1, ("input_weight",): 2, ("weight", "input_weight"): 3})
        sizes = dict(zip(("weight", "input_weight"), self.given.numbers[3].shape, strict=True))
        return {side: self._weight(pick(self.rng, {1: 1} | {sizes[side]: 1})) for side in sides}

    def _weight(self, size: int) -> lf.StateSpace:
        rng, dt, rate = self.rng, self.given.dt, abs(self.rng.choice(self.truth.poles))
        A, B, C, _ = models.modal(rng, random_poles(rng, int(rng.integers(1, 3)), "plain"))
        B, C = np.resize(B.T, (size, len(A))).T, rng.normal(size=(size, len(A))) * np.abs(C).max()
        W = rate * A, rate * B, C, rng.normal(size=(size, size)) * pick(rng, {0: 1, 0.01: 1, 1: 2})
        A, B, C, D = models.tustin(W, 2.0) if dt else W
        return lf.StateSpace(A, B, C, D, dt=dt) * decades(rng, -3, 3)

    def _true_error(self, request: Request, result: lf.Result, model: Response) -> tuple[float, float]:
        dt, goal = self.given.dt, request.goal
        band = tuple(warped(goal["band"], dt)) if "band" in goal else EVERYWHERE
        left, right = (self._factor(goal.get(side)) for side in ("weight", "input_weight"))
        poles = np.concatenate([each.poles for each in (self.truth, model, left, right)])

        def weighted(w: Array) -> Array:
            error, before, after = self.truth.at(w) - model.at(w), left.at(w), right.at(w)
            error = before * error if before.shape[1] == 1 else before @ error
            return error * after if after.shape[1] == 1 else error @ after

        floor = self.gain * self.rounding
        floor *= np.prod([Sweep(each.at, each.poles, self.discrete, band).peak() for each in (left, right)])
        sweep = Sweep(weighted, poles, self.discrete, band, noise=0.01 * floor)
        if goal["norm"] == "h2":
            self._floor = floor * (1 if self.discrete else np.sqrt(np.abs(poles).max()))
            return sweep.h2(), self._floor
        self._floor = floor
        return sweep.peak(warped([result.worst_frequency or 0], dt)), floor

    def _factor(self, W: lf.StateSpace | str | None) -> Response:
        if W is None:
            return Response(lambda w: np.ones((len(w), 1, 1)), np.zeros(0), True)
        if isinstance(W, str):
            A, B, C, D = _continuous(self.given.numbers, self.discrete)
            zeros = la.eigvals(np.block([[A, B], [C, D]]), la.block_diag(np.eye(len(A)), 0 * D))
            near = np.abs(zeros) < 1e12 * np.abs(self.truth.poles).max()
            return Response(lambda w: np.linalg.inv(self.truth.at(w)), zeros[near], True)
        return responses.of_matrices(W.A, W.B, W.C, W.D, discrete=self.discrete)


class RelativeTrial(WeightedTrial):
    """The relative error of the square part of a model, against stochastic truncation."""

    baseline = "stochastic-truncation"

    def __init__(self, given: Given, rng: np.random.Generator) -> None:
        (A, B, C, D), size = given.numbers, min(given.numbers[3].shape)
        super().__init__(replace(given, numbers=(A, B[:, :size], C[:size], D[:size, :size])), rng)

    def weights(self) -> dict:
        """A model that rolls off needs a band."""
        goal: dict = {"weight": "relative"}
        if self._least(np.array([1e20 * np.abs(self.truth.poles).max()])) < 1e-6 or self.rng.random() < 0.2:
            goal["band"] = self._random_band()
        band = warped(goal["band"], self.given.dt) if "band" in goal else EVERYWHERE
        poles = np.append(self.truth.poles, self._factor("relative").poles)
        if self._least(Sweep(self.truth.at, poles, self.discrete, band).samples()[0]) < _NEARLY_SINGULAR:
            raise Undecided("the model is nearly singular on the axis")
        return goal | ({"input_weight": self._weight(1)} if self.rng.random() < 0.2 else {})

    def _least(self, w: Array) -> float:
        return float(np.linalg.svd(self.truth.at(w), compute_uv=False).min() / self.gain)


def check_gap(given: Given, rng: np.random.Generator) -> None:
    """The gain is first brought to within a few decades of one, as the manual asks."""
    (A, B, C, D), truth, discrete = given.numbers, given.truth(), given.dt is not None
    rates = np.sort(np.abs(truth.poles))[given.marginal :]
    factor = decades(rng, -1.5, 2) / np.median(gains(truth.at(1.1 * rates)))
    given = replace(given, numbers=(A, B, factor * C, factor * D))
    truth, G, order = given.truth(), given.build(), int(rng.integers(min(given.order, 5)))
    attained = []
    for method in (GapSearch(effort=_EFFORT), "nu-gap-truncation"):
        request = Request(order, method, {"norm": "nu-gap"})
        try:
            result = request.run(G)
        except lf.SolveError as error:
            if "winding condition" not in str(error):
                raise
            continue
        model = verdicts.reduced_response(request, result, given.dt)
        reduced = tuple(getattr(result.model, name) for name in "ABCD")
        if winds(given.numbers, reduced, discrete):
            raise Wrong(f"{request}: the winding condition fails")
        first, second = (_graph(each, discrete) for each in (given.numbers, reduced))
        poles = np.concatenate([each.poles for each in (truth, model, first, second)])
        # The graphs are smooth at a pole on the axis.
        poles = 1j * poles.imag - np.maximum(np.abs(poles.real), 1e-6 * np.abs(poles) + 1e-6 * rates[0])
        sweep = Sweep(lambda w, G=first, H=second: G.at(w) - H.at(w), poles, discrete, noise=1e-10)
        gap = sweep.peak(warped([result.worst_frequency or 0], given.dt))
        verdicts.check_levels(request, result, gap, 1e-8, 10 * verdicts.DIGITS)
        attained.append((request, result, gap))
    if not attained:
        raise Undecided(f"no model of order {order} met the winding condition")
    verdicts.check_bounds(attained, 1e-8)
    at_most("the default's gap over the truncation's", attained[0][2], attained[-1][2], 1e-8, 1e-4)
    if attained[0][0].method == "nu-gap-truncation":
        raise Wrong("the default found no model where truncation did")


def _graph(G: Matrices, discrete: bool) -> Response:
    """The projector on the pairs (y, u). The gap is the norm of the difference of two.

    The pairs are taken under a feedback, which changes none of them. Next to a pole on the axis the response
    itself is so large that rounding it loses all but one of its directions.
    """
    (A, B, C, D), m = G, G[1].shape[1]
    F = np.random.default_rng(0).normal(size=(m, len(C))) @ C
    pairs = responses.of_matrices(
        A + B @ F, B, np.vstack([C + D @ F, F]), np.vstack([D, np.eye(m)]), discrete=discrete
    )

    def at(w: Array) -> Array:
        Q = np.linalg.qr(pairs.at(w))[0]
        return Q @ Q.conj().swapaxes(1, 2)

    return replace(pairs, at=at)


def winds(full: Matrices, reduced: Matrices, discrete: bool) -> bool:
    """The condition holds if G with ``-Ĝ(-s)ᵀ`` fed back has as many unstable poles as Ĝ has states."""
    (A, B, C, D), (a, b, c, d) = (_continuous(each, discrete) for each in (full, reduced))
    u = -np.linalg.solve(np.eye(D.shape[1]) + d.T @ D, np.hstack([d.T @ C, -b.T]))
    y = np.pad(C, [(0, 0), (0, len(a))]) + D @ u
    poles = la.eigvals(la.block_diag(A, -a.T) + np.vstack([B @ u, c.T @ y]))
    return int(np.sum(poles.real > 0)) != len(a)


def _continuous(G: Matrices, discrete: bool) -> Matrices:
    """The image under ``z = (1 + s) / (1 - s)``."""
    if not discrete:
        return G
    (A, B, C, D), I = G, np.eye(len(G[0]))
    F = np.linalg.inv(I + A)
    return F @ (A - I), 2 * F @ B, C @ F, D - C @ F @ B
