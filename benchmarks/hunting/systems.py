"""Puts one model through lmiform, and holds each answer against the oracle."""

from dataclasses import replace
from functools import cached_property

import numpy as np

import lmiform as lf
from hunting import responses, verdicts
from hunting.exact import Array
from hunting.given import Given, decades, pick
from hunting.responses import Response, warped
from hunting.sweep import EVERYWHERE, Sweep, gains
from hunting.verdicts import Refused, Request, Wrong, agree, at_most

#: The oracle's cost grows with the fourth power of a reduced model's order.
_MAX_ORDER = 12
_CLOSED_FORMS = {"balanced-truncation": 1, "singular-perturbation": 1, "hankel-approximation": 1}


class Trial:
    def __init__(self, given: Given, rng: np.random.Generator) -> None:
        self.given, self.rng, self.truth = given, rng, given.truth()
        self.discrete = given.dt is not None
        #: Whether the response is bounded on the axis, so that it has a gain to measure against.
        self.bounded = not given.marginal and self.truth.roll_off >= 0
        self._step = "building the model"

    def run(self) -> None:
        """Raise Wrong or Refused, or return if every answer was right."""
        try:
            G = self.given.build()
            if self.truth.roll_off < 0:
                self.check_improper(G)
                return
            self.check_norms(G)
            if not (self.truth.stable or self.given.kept):  # Rounding the design has made it unstable.
                return
            self.check_reductions(G, self.requests())
            if self.bounded and (G.inputs, G.outputs) == (1, 1) and G.order <= 120:
                self.check_round_trip(
                    G, pick(self.rng, {"roots": 1, "coefficients": 1, "sections": self.discrete})
                )
        except lf.LmiformError as error:
            raise self._refusal(f"{self._step}: {error}", verdicts.ILL_CONDITIONED) from error

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.truth.at, self.truth.poles, self.discrete)

    @cached_property
    def gain(self) -> float:
        return self.sweep.peak()

    @cached_property
    def rounding(self) -> float:
        """The share of the gain that no model in doubles can be held to."""
        poles = self.truth.poles if self.bounded else self._off_axis
        return verdicts.ROUNDING + verdicts.POLE_ULPS * verdicts.sharpness(poles, self.discrete)

    @cached_property
    def sensitivity(self) -> float:
        """How far one unit in the last place of the given numbers moves the response, over the gain."""
        others = self._neighbours
        if (
            self.bounded
            and not self.given.kept
            and any(other.stable != self.truth.stable for other in others)
        ):
            return np.inf
        w = self.sweep.samples()[0] if self.bounded else self._clear_of_poles
        values = self.truth.at(w)
        moved = np.max([gains(other.at(w) - values) for other in others], axis=0)
        # Any change is large next to a pole on the boundary, so there the typical frequency counts.
        return float(moved.max() / self.gain if self.bounded else np.median(moved / gains(values)))

    def check_norms(self, G: lf.StateSpace) -> None:
        for kind in ("hinf", "h2"):
            self._step = f"norm {kind}"
            claimed = lf.norm(G, kind)
            if not self.truth.stable or (kind == "h2" and not self.discrete and not self.truth.roll_off):
                agree(self._step, claimed, np.inf, 0)
            elif claimed == np.inf and not self.given.marginal:
                raise self._refusal(f"{self._step} of a stable model is infinite", verdicts.NEARLY_MARGINAL)
            elif claimed != np.inf:
                true = self.gain if kind == "hinf" else self.sweep.h2()
                agree(self._step, claimed, true, self.rounding * true)

    def check_improper(self, G: lf.StateSpace) -> None:
        """It has no norm, and is reduced over a band."""
        try:
            claimed = lf.norm(G)
        except lf.InputError:
            claimed = np.inf
        agree("norm of an improper model", claimed, np.inf, 0)
        self.check_reductions(G, [Request(2, "auto", {"norm": "hinf", "band": self._random_band()})])

    def requests(self) -> list[Request]:
        """Two ways to one goal. The slow methods get few cases, and small ones."""
        rng, given = self.rng, self.given
        order = given.kept + int(rng.integers(min(given.order - given.kept, _MAX_ORDER) + 1))
        small = given.order <= 12 and 0 < order - given.kept <= 4
        if self.bounded and self.truth.stable and rng.random() < 0.12:
            order = min(order, 3)
            option = self._random_option()
            # An H2 error keeps D, which may itself lack the property.
            goal = {"norm": pick(rng, {"hinf": 3, "h2": "preserve" not in option})} | option
            return [Request(order, "auto", goal)]
        if self.bounded and rng.random() < 0.25:
            method = pick(rng, {"auto": 1.5 * (order <= 6), "h2-rank": 0.1 * small, "balanced-truncation": 3})
            return [Request(order, name, {"norm": "h2"}) for name in {"balanced-truncation": 0, method: 0}]
        first, second = (str(name) for name in rng.permutation(list(_CLOSED_FORMS))[:2])
        slow = {
            "ankelhed-c": 0.3,
            "ankelhed-a": 0.1,
            "ebihara-two-step": 0.1,
            "hinf-rank": 0.03,
            "shmr": 0.05,
        }
        method = pick(rng, {second: 10, "auto": 1.2 * (order <= 6)} | (slow if small else {}))
        request = Request(order, first, {"norm": "hinf"})
        if first == "singular-perturbation" and self.bounded and rng.random() < 0.5:
            request = replace(request, extras={"match_dc": True})
        elif self.bounded and given.order <= _MAX_ORDER and rng.random() < 0.15:
            request = replace(request, extras={"tolerance": self.gain * decades(rng, -4, -0.3)})
        return [request, Request(order, method, {"norm": "hinf"})]

    def check_reductions(
        self, G: lf.StateSpace, requests: list[Request]
    ) -> list[tuple[Request, lf.Result, float]]:
        """Each request with its result and the true error."""
        attained, floor = [], 0.0
        for request in requests:
            self._step = str(request)
            result = request.run(G)
            model = verdicts.reduced_response(request, result, self.given.dt)
            if self.given.marginal:
                self._check_marginal(request, result, model)
                continue
            if model.stable == bool(self.given.kept):
                problem = f"{request}: the model is {'stable' if model.stable else 'not stable'}"
                raise self._refusal(problem, verdicts.NEARLY_MARGINAL) if result.notes else Wrong(problem)
            error, floor = self._true_error(request, result, model)
            digits = verdicts.DIGITS if result.error_is_exact else verdicts.SAMPLED
            verdicts.check_levels(request, result, error, floor, digits)
            self._check_constraints(request, model, error, floor)
            attained.append((request, result, error))
        verdicts.check_bounds(attained, floor)
        return attained

    def check_round_trip(self, G: lf.StateSpace, form: str) -> None:
        """What comes out has the given response. Only coefficients may be unable to hold it."""
        self._step = name = {"roots": "to_zpk", "coefficients": "to_tf", "sections": "to_sos"}[form]
        w, values = self.sweep.samples()
        try:
            numbers = getattr(G, name)()
        except lf.LmiformError:
            if form != "roots" and self._too_sharp_for(form):
                return
            raise
        copy = replace(
            self.given, form=form, numbers=(numbers,) if form == "sections" else numbers, plain=None
        )
        found = copy.truth()
        if self.truth.stable and not found.stable:
            raise Wrong(f"{name} made a stable model unstable")
        miss = gains(found.at(w) - values).max() / self.gain
        at_most(f"{name} changes the response, as a share of the gain", miss, verdicts.DIGITS, self.rounding)

    def _too_sharp_for(self, form: str) -> bool:
        """Whether rounding the coefficients of the denominator, or of its sections, moves the response."""
        points, poles = 1j * self.sweep.samples()[0], self.truth.poles
        if self.discrete:
            points, poles = ((1 + s) / (1 - s + 1e-100) for s in (points, poles))
        with np.errstate(all="ignore"):
            growth = (np.abs(points)[:, None] + np.abs(poles)) / np.abs(points[:, None] - poles)
            condition = growth.prod(axis=1) if form == "coefficients" else growth.max(axis=1, initial=1) ** 2
            return bool(np.finfo(float).eps * condition.max() > verdicts.ILL_CONDITIONED / 100)

    def _true_error(self, request: Request, result: lf.Result, model: Response) -> tuple[float, float]:
        """The error in the request's norm, and the rounding that it may differ by."""
        dt, poles = self.given.dt, np.append(self.truth.poles, model.poles)
        band = tuple(warped(request.goal["band"], dt)) if "band" in request.goal else EVERYWHERE
        weight = None
        if (W := request.goal.get("weight")) is not None:
            weight = responses.of_matrices(W.A, W.B, W.C, W.D, discrete=self.discrete)
            poles = np.append(poles, weight.poles)

        def difference(w: Array) -> Array:
            return (self.truth.at(w) - model.at(w)) * (1 if weight is None else weight.at(w))

        gain = (
            self.gain if self.bounded else Sweep(self.truth.at, self.truth.poles, self.discrete, band).peak()
        )
        sweep = Sweep(difference, poles, self.discrete, band, noise=0.01 * self.rounding * gain)
        floor = gain * (self.rounding + (0 if result.error_is_exact else verdicts.INTERPOLATION))
        if request.goal["norm"] == "hinf":
            return sweep.peak(warped([result.worst_frequency or 0], dt)), floor
        # A constant of the size of rounding has this H2 norm, over the frequencies at which the model acts.
        width = 1 if self.discrete else np.sqrt(np.abs(poles).max())
        return sweep.h2(), floor * width

    def _check_constraints(self, request: Request, model: Response, error: float, floor: float) -> None:
        options = request.goal | request.extras
        if "tolerance" in options:
            at_most(f"{request}: error over the tolerance", error, options["tolerance"], floor)
        if "match_dc" in options:
            miss = gains(model.at(np.zeros(1)) - self.truth.at(np.zeros(1)))[0]
            at_most(f"{request}: the miss at DC", miss, 1e-8 * self.gain, floor)
        if options.get("preserve") == "passivity":
            values = Sweep(model.at, model.poles, self.discrete).samples()[1]
            shortfall = -np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() / 2
            at_most(f"{request}: the shortfall of passivity", shortfall, 0.0, floor)
        if options.get("preserve") == "bounded-real":
            at_most(
                f"{request}: the gain", Sweep(model.at, model.poles, self.discrete).peak(), 1.0, 0.0, 1e-9
            )

    def _check_marginal(self, request: Request, result: lf.Result, model: Response) -> None:
        """The error holds wherever it can be told from the rounding of the poles on the boundary.

        There the gain has no bound, so the allowance follows the local gain and the local sensitivity.
        """
        w = self._clear_of_poles
        values = self.truth.at(w)
        moved = np.max([gains(other.at(w) - values) for other in self._neighbours], axis=0)
        allowed = (verdicts.DIGITS / 100 + self.rounding) * (gains(values) + np.median(gains(values)))
        excess = gains(values - model.at(w)) - allowed - 10 * verdicts.POLE_ULPS * moved
        at_most(f"{request}: the error at w={w[excess.argmax()]:.3g}", excess.max(), result.error, 0.0)

    @cached_property
    def _neighbours(self) -> list[Response]:
        return [self.given.nudged(seed).truth() for seed in range(4)]

    @cached_property
    def _off_axis(self) -> Array:
        poles = self.truth.poles
        return poles[np.argsort(np.abs(poles.real))[self.given.marginal :]]

    @cached_property
    def _clear_of_poles(self) -> Array:
        """Frequencies around the stable poles, a percent or more away from the others."""
        sizes = np.abs(self._off_axis) if self._off_axis.size else np.ones(1)
        w = np.append(np.geomspace(sizes.min() / 100, 100 * sizes.max(), 120), sizes)
        return w[np.abs(1j * w[:, None] - self.truth.poles).min(axis=1) > 0.01 * w]

    def _random_band(self) -> tuple[float, float]:
        middle = abs(self.rng.choice(self.truth.poles))
        band = (
            middle * decades(self.rng, -1.5, -0.1) * (self.rng.random() < 0.7),
            middle * decades(self.rng, 0.1, 1.5),
        )
        low, high = 2 * np.arctan(band) / self.given.dt if self.discrete else band
        return float(low), float(high)

    def _random_option(self) -> dict:
        outputs, inputs = self.truth.at(np.ones(1)).shape[1:]
        properties = {"bounded-real": 0.1 < self.gain < 3, "passivity": 0.5 * (outputs == inputs)}
        option = pick(self.rng, {"band": 4, "weight": 3, **properties})
        if option == "band":
            return {"band": self._random_band()}
        if option in properties:
            return {"preserve": option}
        rate, dt = abs(self.rng.choice(self.truth.poles)), self.given.dt
        pole = (1 - rate) / (1 + rate) if dt else -rate
        return {"weight": lf.StateSpace(pole, 1 - abs(pole) if dt else rate, 0.9, 0.1, dt=dt)}

    def _refusal(self, detail: str, threshold: float) -> Exception:
        kind = Refused if self.sensitivity > threshold else Wrong
        return kind(f"{detail} [one ulp moves the response by {self.sensitivity:.1g}]")
