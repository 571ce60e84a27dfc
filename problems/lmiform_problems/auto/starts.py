"""Starting models for the default method, each with a word on where it came from."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lmiform.analysis import balance, real_factor
from lmiform.descent import BREAKDOWNS, Fit
from lmiform.numerics import EVERYWHERE, complex_schur, quadrature, shifted_solve
from lmiform.reduction import Method, Task, without
from lmiform.runtime import OutOfTime, schur_seconds
from lmiform.sampling import fit_samples
from lmiform.systems import (
    FrequencyData,
    StateSpace,
    residualize,
    to_continuous,
    to_discrete,
    truncate,
    unwarp,
    warp,
)
from lmiform_problems.auto.interpolation import Interpolator
from lmiform_problems.models.ankelhed import AnkelhedC
from lmiform_problems.models.hankel import HankelApproximation
from lmiform_problems.models.truncation import BalancedTruncation, SingularPerturbation
from lmiform_problems.models.weighted_truncation import (
    EnnsTruncation,
    StochasticTruncation,
    balanced_in,
    enns_balanced,
    stochastically_balanced,
)
from lmiform_problems.samples.matching import Shmr

Start = tuple[str, StateSpace]
Recipe = tuple[str, Callable[[], StateSpace]]

#: Algorithm C pays for its time as a start on models of up to this many states.
_LMI_STATES = 14


def first_starts(task: Task, fit: Fit) -> Iterator[Start]:
    """The starts that are always tried: the closed-form models, or rational fits of samples."""
    order = task.order
    recipes: list[Recipe] = []
    if isinstance(task.target, FrequencyData):
        recipes += _sample_recipes(task, task.target)
    elif order >= task.target.order:
        recipes.append(("the full model", lambda: task.system))
    else:
        methods: list[Method] = [BalancedTruncation()]
        if fit.peak or not fit.pinned:
            methods += [SingularPerturbation(), HankelApproximation()]
        recipes += [(method.name, partial(_run, method, task)) for method in methods]
        if order and task.goal.is_weighted:
            recipes += _weighted_recipes(task)
        if order and not task.goal.is_uniform:
            recipes.append(("weighted balanced truncation", partial(_weighted_truncation, task)))
    for model in sorted(task.known, key=lambda model: abs(model.order - order))[:2]:
        recipes.append((f"the model of order {model.order}", partial(_cut, model, order)))
    yield from _made(task, recipes, needed=True)
    if not fit.peak and order and isinstance(task.target, StateSpace) and order < task.target.order:
        yield from _interpolants(task)


def further_starts(task: Task, fit: Fit) -> Iterator[Start]:
    """The starts that are worth their time when the first ones leave a gap to the lower bound."""
    order = task.order
    if not isinstance(task.target, StateSpace) or not 0 < order < task.target.order:
        return
    G = task.target
    recipes: list[Recipe] = []
    if fit.peak and G.order <= _LMI_STATES and not task.goal.options:
        recipes.append(("ankelhed-c", partial(_run, AnkelhedC(), task)))
    if not task.goal.is_uniform:
        recipes.append(("a rational fit", partial(_fit_on_grid, task)))
    for gap, shift in ((1, 1), (2, 2), (2, 1), (4, 2), (3, 2)):
        if gap <= order and order + shift <= G.order and (fit.peak or task.goal.options):
            states = np.delete(np.arange(order + shift), slice(order - gap, order - gap + shift))
            recipes.append(("other balanced states", partial(truncate, G, states)))
    yield from _made(task, recipes)


def relaxation_starts(task: Task, fit: Fit) -> Iterator[Start]:
    """The frequency-matching model, if it is small and hides no resonance where errors do not count.

    Its steps are linear in numerator and denominator, so they cross the curved valleys, where poles
    nearly cancel, in which a descent over the poles is slow.
    """
    if fit.peak and 0 < task.order <= 12 and fit.layout.size <= 60:
        lacking = task.goal.options - Shmr.options - ({"input_weight"} if task.target.inputs == 1 else set())
        for origin, model in _made(task, [(Shmr.name, lambda: Shmr().run(without(task, lacking)).model)]):
            if hides_no_resonance(fit, model):
                yield origin, model


def hides_no_resonance(fit: Fit, model: StateSpace) -> bool:
    """Whether no pole is so sharp that it could raise a peak where errors do not count."""
    poles = fit.inward(model).poles()
    return bool(np.all(-poles.real > 0.1 * fit.least_damping(poles)))


def _made(task: Task, recipes: list[Recipe], *, needed: bool = False) -> Iterator[Start]:
    """The models of the recipes that work, while there is time. If one is `needed`, until there is one."""
    proceed = task.deadline.pace()
    for origin, make in recipes:
        if not proceed() and not needed:
            return
        try:
            model = make()
        except OutOfTime:
            if needed:
                raise
            continue
        except BREAKDOWNS:
            continue
        needed = False
        yield origin, model


def _run(method: Method, task: Task) -> StateSpace:
    plain = without(task, task.goal.options)
    return method.run(replace(plain, goal=replace(plain.goal, norm="hinf"))).model


def _cut(model: StateSpace, order: int) -> StateSpace:
    if model.order <= order:
        return model
    balanced = balance(model).system
    return residualize(balanced, min(order, balanced.order))


def _weighted_recipes(task: Task) -> list[Recipe]:
    """The published truncations for the goal's weights, with the weak states dropped or held steady."""
    ways = [(EnnsTruncation.name, cache(partial(enns_balanced, task)))]
    if task.goal.relative is not None:
        ways.insert(0, (StochasticTruncation.name, cache(partial(stochastically_balanced, task))))

    def cut(
        balanced: Callable[[], StateSpace], remove: Callable[[StateSpace, int], StateSpace]
    ) -> StateSpace:
        model = remove(balanced(), min(task.order, balanced().order))
        return model if model.dt else to_discrete(model, task.target.dt)

    return [
        (name + how, partial(cut, balanced, remove))
        for name, balanced in ways
        for how, remove in (("", truncate), (" with steady states", residualize))
    ]


def _sample_recipes(task: Task, data: FrequencyData) -> list[Recipe]:
    order = task.order
    weight = task.goal.emphasis(data.omega)
    fit = partial(fit_samples, data, weight=weight, deadline=task.deadline)

    def cut_down(extra: int) -> StateSpace:
        return _cut(fit(order + extra), order)

    recipes: list[Recipe] = [("vector fitting", partial(fit, order))]
    for extra in (2, 4, max(8, order // 2)):
        if order and 2 * (order + extra) < len(data):
            recipes.append((f"a fit of order {order + extra}", partial(cut_down, extra)))
    return recipes


def _band_nodes(task: Task, G: StateSpace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature nodes and lengths in the band for the continuous image G, and the weight's size there."""
    dt, poles = task.target.dt, np.append(G.poles(), task.goal.weight_poles)
    low, high = warp(np.array(task.goal.band or EVERYWHERE), dt)
    omega, lengths = quadrature(poles, band=(low, high), points=2)
    return omega, lengths, task.goal.emphasis(unwarp(omega, dt))


def _weighted_truncation(task: Task) -> StateSpace:
    """Balanced truncation with Gramians integrated over the band, under the weight. It may be unstable."""
    G = to_continuous(task.system)
    task.require((8 + 4 * (G.inputs + G.outputs)) * schur_seconds(G.order), "weighted truncation")
    omega, lengths, sizes = _band_nodes(task, G)

    def factor(A: np.ndarray, B: np.ndarray) -> np.ndarray:
        T, Z = complex_schur(A)
        right = np.kron(np.sqrt(lengths * sizes), Z.conj().T @ B)
        return real_factor(Z @ shifted_solve(T, np.repeat(1j * omega, B.shape[1]), right))

    balanced = balanced_in(G, factor(G.A, G.B), factor(G.A.T, G.C.T))
    return to_discrete(truncate(balanced, task.order), task.target.dt)


def _fit_on_grid(task: Task) -> StateSpace:
    task.require(4 * schur_seconds(task.system.order), "sampling the model")
    omega, _, sizes = _band_nodes(task, to_continuous(task.system))
    every = len(omega) // 1000 + 1
    omega = unwarp(omega[::every], task.target.dt)
    data = FrequencyData(omega, task.system.response(omega), task.target.dt)
    return fit_samples(data, task.order, weight=sizes[::every], deadline=task.deadline)


def _interpolants(task: Task) -> Iterator[Start]:
    """The best few fixed points of the H2 iteration, from seeded subsets of the balanced states."""
    order, dt = task.order, task.target.dt
    G, hsv, deadline = task.system, task.hsv, task.deadline
    if not deadline.proceed(deadline.forecast((4 if dt is None else 8) * schur_seconds(G.order))):
        return
    if dt is not None:
        G, hsv, _ = balance(to_continuous(G, norm="h2"))
    if order >= G.order:
        return
    shares = hsv * np.sum(G.C**2, axis=0)
    # Neighbours with nearly equal singular values are the halves of one resonance, and stay together.
    groups = np.cumsum(np.append(0, hsv[1:] < 0.9 * hsv[:-1]) | (np.arange(G.order) % 2 == 0)) - 1
    pooled = (np.bincount(groups, shares) / np.bincount(groups))[groups]
    rng, interpolator, found = np.random.default_rng(0), Interpolator(G, hsv), []
    rankings = [hsv, shares, pooled]
    for spread in np.linspace(0.5, 3, 40):
        noise = np.exp(spread * rng.normal(size=G.order))
        rankings.append(pooled * noise[groups] if len(rankings) % 2 else shares * noise)
    subsets = dict.fromkeys(
        tuple(np.sort(np.argsort(-ranking, kind="stable")[:order])) for ranking in rankings
    )
    allowance = 1.0 / (2e-4 + 1e-6 * order**2 + 5e-10 * order * G.order**2)
    for number, states in enumerate(subsets):
        if task.deadline.expired or (number >= 3 and interpolator.steps > allowance):
            break
        with suppress(*BREAKDOWNS):
            found.append(interpolator.iterate(truncate(G, np.array(states)), 60, deadline))
    found.sort(key=lambda pair: pair[0])
    distinct = [pair for i, pair in enumerate(found) if not i or not pair[0] <= found[i - 1][0] * (1 + 1e-4)]
    # Where the errors are lost in rounding their ranking means little, so more of them go on.
    count = 3 if distinct and distinct[0][0] > 1e-11 * interpolator.energy else 12
    for _, model in distinct[:count]:
        if model is not distinct[0][1] and deadline.expired:
            return
        with suppress(*BREAKDOWNS):
            yield "tangential interpolation", to_discrete(model, dt, norm="h2")
