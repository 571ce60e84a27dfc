"""Quick, stable least-squares fits to frequency samples."""

import numpy as np
import scipy.linalg as la

from lmiform.analysis.balancing import balance
from lmiform.errors import InputError
from lmiform.numerics.arrays import Array
from lmiform.runtime.budget import Budget, balance_seconds, qr_seconds
from lmiform.sampling.truncation import balanced_on_samples, spectral_states, stabilized, state_responses
from lmiform.sampling.unit_samples import UnitSamples
from lmiform.sampling.vectorfit import (
    basis,
    basis_realization,
    fit_poles,
    iteration_seconds,
    least_squares,
    spread_poles,
    with_residues,
)
from lmiform.systems.frequencydata import FrequencyData
from lmiform.systems.statespace import StateSpace
from lmiform.systems.transforms import truncate

#: Under a time limit a fit is sized so that this many iterations, and the rest, take this share of the time.
_ITERATIONS, _SHARE = 8, 0.6
#: Samples a pole. Past the first number thinning them costs less than fewer poles; the second is the least.
_PLENTY, _FEW = 100, 8


def fit_samples(
    data: FrequencyData,
    order: int,
    weight: Array | None = None,
    *,
    real_poles: int | None = None,
    deadline: Budget | None = None,
) -> StateSpace:
    """A stable model with at most `order` states and a small sum of squared errors over the samples.

    Args:
        data: The samples, in any order and any units.
        order: The most states that the model may have.
        weight: One magnitude a sample, which multiplies its error.
        real_poles: How many starting poles are real; one more is if the rest is odd. By default, the fewest.
        deadline: Short of time, the fit has fewer distinct poles, and then uses fewer of the samples.
    """
    if order < 0 or not 0 <= (real_poles or 0) <= order:
        raise InputError(f"A fit needs 0 <= real_poles <= order; got {real_poles} and {order}.")
    samples = UnitSamples.of(data, weight)
    omega, response, weight = samples.omega, samples.response, samples.weight
    if not response.any():
        return StateSpace.constant(np.zeros(response.shape[1:]), data.dt)

    states = min(order, 2 * len(np.unique(omega)) - 1 - int(omega[0] == 0))
    deadline = deadline or Budget()
    states, sparse, dense = _affordable(response.shape, order, states, deadline)
    start = spread_poles(samples.seen, states, min(real_poles or 0, states))
    found_from = omega[::sparse], response.reshape(len(omega), -1)[::sparse], weight[::sparse]
    omega, response, weight = omega[::dense], response[::dense], weight[::dense]
    with deadline.keeping(deadline.forecast(_residue_seconds(response.shape, order, states))):
        poles = fit_poles(*found_from, start, deadline=deadline).poles
    model = with_poles(poles, omega, response, weight)
    if model.order > order:
        model = _with_fewer_states(model, order, omega, response, weight)
    return samples.outward(model)


def with_poles(poles: Array, omega: Array, response: Array, weight: Array) -> StateSpace:
    """The best continuous fit in which every channel has all the poles: a copy of them for each port."""
    values = weight[:, None] * response.reshape(len(omega), -1)
    X = least_squares(weight[:, None] * basis(poles, omega), values)
    return with_residues(*basis_realization(poles), X.reshape(-1, *response.shape[1:]))


def _affordable(shape: tuple[int, ...], order: int, states: int, deadline: Budget) -> tuple[int, int, int]:
    """The number of poles, and the strides over the samples for finding them and their residues.

    Each pole costs a state for each port until the model is cut to the order, so fewer poles can fill it.
    """
    (count, outputs, inputs), sparse, dense = shape, 1, 1
    fewest = min(-(-order // min(outputs, inputs)), states)
    allowed = max(_SHARE * deadline.room, 0.25)

    def seconds() -> tuple[float, float]:
        iteration = iteration_seconds(count // sparse, outputs * inputs, states)
        residues = _residue_seconds((count // dense, outputs, inputs), order, states)
        return deadline.forecast(iteration), deadline.forecast(residues)

    while np.dot(seconds(), (_ITERATIONS, 1)) > allowed:
        deadline.cut_short = True
        dear = seconds()[1] > allowed / 2 and dense < sparse
        if count // sparse > _PLENTY * states:
            sparse += sparse // 4 + 1
        elif dear and (states == fewest or count // dense > _PLENTY * states):
            dense += 1
        elif states > fewest:
            states = max(fewest, 4 * states // 5)
        elif count // sparse > _FEW * states:
            sparse += sparse // 4 + 1
        else:
            break
    deadline.require(sum(seconds()), f"a fit of order {order}")
    return states, sparse, dense


def _residue_seconds(shape: tuple[int, ...], order: int, poles: int) -> float:
    """The nominal time of all that follows the choice of the poles."""
    count, outputs, inputs = shape
    states = poles * min(outputs, inputs)
    seconds = qr_seconds(2 * count, poles + outputs * inputs)
    if states > order:
        seconds += 3 * balance_seconds(states) + qr_seconds(800 * (outputs + inputs), states)
        seconds += 4 * qr_seconds(2 * count * (outputs + inputs), order + max(outputs, inputs))
    return seconds


def _with_fewer_states(G: StateSpace, order: int, omega: Array, response: Array, weight: Array) -> StateSpace:
    """Truncate in two ways, fit B, C and D again in turn, and keep the better outcome."""
    G = balance(G).system
    if G.order <= order:
        return G

    def misfit(model: StateSpace) -> float:
        return float(la.norm((weight[:, None, None] * (response - model.response(omega))).ravel()))

    def refitted(model: StateSpace) -> StateSpace:
        model = _best_outputs(model, omega, response, weight)
        return _best_outputs(model.T, omega, response.swapaxes(1, 2), weight).T

    starts = (truncate(each, order) for each in (G, *balanced_on_samples(G, order, omega, weight)))
    best = min((refitted(stabilized(start)) for start in starts), key=misfit)
    return refitted(best)


def _best_outputs(G: StateSpace, omega: Array, response: Array, weight: Array) -> StateSpace:
    """G with the C and D that fit best."""
    right = (weight[:, None, None] * response).swapaxes(1, 2).reshape(-1, G.outputs)
    X = least_squares(state_responses(spectral_states(G), omega, weight), right).T
    return StateSpace(G.A, G.B, X[:, : G.order], X[:, G.order :])
