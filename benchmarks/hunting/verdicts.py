"""What is asked of lmiform, and when a figure counts as right."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import lmiform as lf
from hunting import responses

#: A figure is printed with six digits, and all of them must hold.
DIGITS = 1e-6
#: The share of the gain under which the manual calls an error rounding is 1e-12; this is "about" that.
ROUNDING = 1e-11
#: No model in doubles can place a pole better than to one unit in the last place. Each such unit moves the
#: response by the gain times `sharpness`, and this many are allowed for all poles together.
POLE_ULPS = 100
#: The error of a sampled model is not exact: it is an estimate that fresh samples confirm. It must hold
#: to a percent, or to the share of the gain at which rational interpolation of samples gives out.
SAMPLED, INTERPOLATION = 1e-2, 1e-8
#: A refusal is justified if one unit in the last place of the given numbers moves the response by this share
#: of the gain. Ten roundings then spoil the six digits.
ILL_CONDITIONED = DIGITS / 10
#: A stable model may be called marginal if one such unit moves the response by this share. The manual counts
#: a pole as marginal within some 30 units of the norm of A, which is a few hundred of one entry.
NEARLY_MARGINAL = 1e-3


class Wrong(Exception):
    """lmiform gave a wrong answer."""


class Refused(Exception):
    """lmiform gave no answer, on numbers that are too ill-conditioned to have one."""


class Undecided(Exception):
    """A local search found nothing, and the oracle knows of nothing to find."""


@dataclass(frozen=True)
class Request:
    """The arguments of one call of `reduce`. Requests with one `goal` compete with each other."""

    order: int
    method: Any
    goal: dict[str, Any]
    extras: dict[str, Any] = field(default_factory=dict)

    def run(self, system: Any) -> lf.Result:
        order = None if "tolerance" in self.extras else self.order
        return lf.reduce(system, order, method=self.method, **self.goal, **self.extras)

    def __str__(self) -> str:
        options = {
            key: "..." if key.endswith("weight") and not isinstance(value, str) else value
            for key, value in (self.goal | self.extras).items()
        }
        return f"reduce(order={self.order}, {getattr(self.method, 'name', self.method)}, {options})"


def sharpness(poles: np.ndarray, discrete: bool) -> float:
    """The largest relative change that one rounding of a pole makes to its distance from the boundary."""
    sizes = np.abs(1 - poles) ** 2 / 4 if discrete else np.abs(poles)
    return float(np.finfo(float).eps * np.max(sizes / (np.abs(poles.real) + 1e-300), initial=1.0))


def agree(what: str, claimed: float, true: float, floor: float, digits: float = DIGITS) -> None:
    if claimed != true and not (np.isfinite(true) and abs(claimed - true) <= digits * true + floor):
        raise Wrong(f"{what} is {claimed:.10g}, and truly {true:.10g} (±{digits * true + floor:.1g})")


def at_most(what: str, value: float, limit: float, floor: float, digits: float = DIGITS) -> None:
    if not value <= limit * (1 + digits) + floor:
        raise Wrong(f"{what}: {value:.10g} is above {limit:.10g} (+{digits * limit + floor:.1g})")


def reduced_response(request: Request, result: lf.Result, dt: float | None) -> responses.Response:
    """The true response of a result's model, which must have the order and sample time asked for."""
    model = result.model
    if (model.order > request.order and "tolerance" not in request.extras) or model.dt != dt:
        raise Wrong(f"{request} gave {model}")
    return responses.of_matrices(model.A, model.B, model.C, model.D, discrete=dt is not None)


def check_levels(
    request: Request, result: lf.Result, error: float, floor: float, digits: float = DIGITS
) -> None:
    """The figures of a result against its true `error`."""
    agree(f"{request}: error", result.error, error, floor, digits)
    if error > 100 * floor:
        check_kept_bound(request, result)
    if result.gamma is not None:
        at_most(f"{request}: error over gamma", error, result.gamma, floor, digits)


def check_kept_bound(request: Request, result: lf.Result) -> None:
    """The driver drops a bound that the error refutes. That hides a wrong one, so it counts as wrong."""
    for note in result.notes:
        if note.endswith("was dropped."):
            raise Wrong(f"{request}: {note}")


def check_bounds(attained: list[tuple[Request, lf.Result, float]], floor: float) -> None:
    """No lower bound is above the true error of any model of its order."""
    for request, result, _ in attained:
        order = result.order if "tolerance" in request.extras else request.order
        errors = [error for _, other, error in attained if other.order <= order]
        if result.lower_bound is not None:
            at_most(f"{request}: lower bound over an attained error", result.lower_bound, min(errors), floor)
