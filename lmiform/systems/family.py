"""Models whose matrices depend affinely on parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, channels, numbers, sample_time, square
from lmiform.systems.conversion import as_system
from lmiform.systems.statespace import StateSpace

#: A parameter may pass its range by this share of the range's ends, and weights may miss a sum of one by it.
_ROUNDING = 1e-12
#: A range is wide if its ends have one sign and differ by this factor.
_WIDE = 5.0


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Family:
    """The models ``E(p) x' = A(p) x + B(p) u, y = C(p) x + D(p) u`` for all parameters p in a box.

    Each matrix is given as it is, or as the list ``[M0, M1, ...]`` of the terms of ``M0 + Σ pᵢ Mᵢ``, in
    which None or 0 stands for a zero. The attributes are tuples of such terms, with a single one for a
    matrix that is constant. `E` is None for the identity. `box` has a row (low, high) for each parameter.
    """

    A: tuple[Any, ...]
    B: tuple[Array, ...]
    C: tuple[Array, ...]
    D: tuple[Array, ...]
    E: tuple[Any, ...] | None
    box: Array
    dt: float | None
    #: Whether the parameters are the weights of a hull, which add up to one.
    is_hull: bool

    def __init__(
        self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, *, box: Any, dt: Any = None
    ) -> None:
        box = _read_box(box)
        given = zip("ABCDE", (A, B, C, D, E), strict=True)
        terms = {name: _listed(name, value, len(box)) for name, value in given}
        first = {name: next((M for M in listed if M is not None), None) for name, listed in terms.items()}
        if missing := [name for name in "ABC" if first[name] is None]:
            raise InputError(f"Every term of {missing[0]} is None or 0. Give at least one as a matrix.")
        model = StateSpace(**first, dt=dt)
        for name, listed in terms.items():
            like = getattr(model, name)
            object.__setattr__(self, name, None if like is None else _shaped(name, listed, like))
        for name, value in (("box", box), ("dt", sample_time(dt)), ("is_hull", False)):
            object.__setattr__(self, name, value)

    @classmethod
    def hull(cls, models: Iterable[Any]) -> Family:
        """The convex hull of the matrices of some models, which must share the meaning of their states.

        Its parameters are the models' weights, which are not negative and add up to one.
        """
        listed = [as_system(G) for G in models] if isinstance(models, Iterable) else []
        if len(listed) < 2 or not all(isinstance(G, StateSpace) for G in listed):
            raise InputError("A hull needs a list of two or more state-space models.")
        first, *_ = systems = [G for G in listed if isinstance(G, StateSpace)]
        for index, G in enumerate(systems):
            if (G.order, G.D.shape, G.dt) != (first.order, first.D.shape, first.dt):
                raise InputError(
                    f"The models of a hull need the same states, inputs, outputs and sample time. Model 0 is "
                    f"{first!r}, and model {index} is {G!r}."
                )
        matrices = {name: [getattr(G, name) for G in systems] for name in "ABCD"}
        if any(G.E is not None for G in systems):
            matrices["E"] = [sp.eye_array(G.order, format="csc") if G.E is None else G.E for G in systems]
        terms = {
            name: each[0] if not any(_differs(M, each[0]) for M in each) else [None, *each]
            for name, each in matrices.items()
        }
        return cls(**terms, box=[(0, 1)] * len(systems), dt=first.dt)._as_hull(True)

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.A[0].shape[0])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.D[0].shape[1])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.D[0].shape[0])

    def at(self, parameters: Any) -> StateSpace:
        """The member at these parameters, which must lie in the box."""
        p, (low, high) = numbers("The parameters", parameters).ravel(), self.box.T
        if p.shape != low.shape:
            raise InputError(
                f"The family has {len(low)} {'weight' if self.is_hull else 'parameter'}"
                f"{'s' * (len(low) > 1)}; got {p.size}. Give one number for each."
            )
        slack = _ROUNDING * np.abs(self.box).max(axis=1)
        for i in np.flatnonzero((p < low - slack) | (p > high + slack)):
            raise InputError(
                f"p{i + 1} = {p[i]:.12g} is outside the box, in which it goes from {low[i]:.12g} to "
                f"{high[i]:.12g}. Nothing is known of the family there. Give a value in that range."
            )
        if self.is_hull and abs(p.sum() - 1) > 1e3 * _ROUNDING:
            raise InputError(f"The weights of a hull must add up to 1; these add up to {p.sum():.12g}.")
        matrices = {
            name: sum((factor * M for factor, M in zip(p, terms[1:], strict=False)), terms[0])
            for name, terms in self.terms.items()
        }
        return StateSpace(**matrices, dt=self.dt)

    @property
    def terms(self) -> dict[str, tuple[Any, ...]]:
        """Internal: the terms of each matrix that it has, by name."""
        return {name: terms for name in "ABCDE" if (terms := getattr(self, name)) is not None}

    @property
    def is_wide(self) -> Array:
        """Internal: for each parameter, whether it is sampled and plotted on a log scale."""
        sizes = np.abs(self.box)
        return (np.sign(self.box).prod(axis=1) > 0) & (sizes.max(axis=1) >= _WIDE * sizes.min(axis=1))

    def with_terms(self, **terms: Any) -> Family:
        """Internal: a family of other matrices, with the same parameters and sample time."""
        return Family(**terms, box=self.box, dt=self.dt)._as_hull(self.is_hull)

    def __getitem__(self, key: Any) -> Family:
        rows, columns = channels(key, self.outputs, self.inputs)
        B, C = [M[:, columns] for M in self.B], [M[rows] for M in self.C]
        return self.with_terms(A=self.A, B=B, C=C, D=[M[np.ix_(rows, columns)] for M in self.D], E=self.E)

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        span = f"hull of {len(self.box)} models" if self.is_hull else f"parameters={len(self.box)}"
        extras = ", sparse" * sp.issparse(self.A[0]) + ", with E" * (self.E is not None)
        sizes = f"order={self.order}, outputs={self.outputs}, inputs={self.inputs}"
        return f"Family({sizes}, {span}, {time}{extras})"

    def _as_hull(self, is_hull: bool) -> Family:
        object.__setattr__(self, "is_hull", is_hull)
        return self


def parameters_text(parameters: Iterable[float]) -> str:
    return f"p = [{', '.join(f'{value:.4g}' for value in parameters)}]"


def _read_box(box: Any) -> Array:
    example = "Give one range (low, high) for each parameter, as in box=[(0, 1)]."
    if box is None or not (ranges := numbers("box", box)).size:
        raise InputError(f"The box is empty: it has no parameters. {example}")
    ranges = ranges[None] if ranges.ndim == 1 else ranges
    if ranges.ndim != 2 or ranges.shape[1] != 2:
        raise InputError(f"box has the shape {ranges.shape}. {example}")
    for i in np.flatnonzero(ranges[:, 0] > ranges[:, 1]):
        low, high = ranges[i]
        raise InputError(f"The box is empty: p{i + 1} goes from {low:g} to {high:g}. Give the low end first.")
    return ranges


def _listed(name: str, value: Any, parameters: int) -> list[Any]:
    """The terms, with None for a zero. A list of rows or of numbers is one matrix."""
    listed = isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim == 3)
    if not (listed and any(item is None or _is_matrix(item) for item in value)):
        return [value]
    if len(value) not in (1, parameters + 1):
        raise InputError(
            f"{name} has {len(value)} terms, but the box has {parameters} parameter{'s' * (parameters > 1)}. "
            f"Give one matrix, or {parameters + 1} terms: the constant one and one for each parameter."
        )
    return [None if isinstance(item, Real) and item == 0 else item for item in value]


def _is_matrix(item: Any) -> bool:
    if isinstance(item, Sequence) and not isinstance(item, str):
        return bool(item) and isinstance(item[0], Sequence | np.ndarray)
    return getattr(item, "ndim", 0) == 2


def _shaped(name: str, listed: list[Any], like: Any) -> tuple[Any, ...]:
    """Checked copies of the terms, all of the shape of `like`. They are sparse if one of A's or E's is."""
    if len(listed) == 1:
        return (like,)
    sparse, terms = name in "AE" and any(map(sp.issparse, listed)), []
    for index, value in enumerate(listed):
        label = f"{name}{index}"
        if value is None:
            value = sp.csc_array(like.shape) if sparse else np.zeros(like.shape)
        M = square(label, value) if name in "AE" else numbers(label, value)
        if M.ndim < 2 and 1 in like.shape and M.size == np.prod(like.shape):
            M = M.reshape(like.shape)
        if M.shape != like.shape:
            raise InputError(
                f"The terms of {name} must all have the shape {like.shape}; that of {label} is {M.shape}."
            )
        terms.append(sp.csc_array(M) if sparse else M)
    return tuple(terms if any(_differs(M, 0) for M in terms[1:]) else terms[:1])


def _differs(first: Any, second: Any) -> bool:
    return bool((first != second).sum())
