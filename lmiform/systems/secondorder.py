"""Mechanical models: mass, damping and stiffness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError
from lmiform.numerics.arrays import Array, channels, square
from lmiform.systems.statespace import StateSpace

#: The first-order matrices of a larger model are sparse, even if its stiffness is not.
_DENSE_FREEDOMS = 1000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SecondOrder(StateSpace):
    """The model ``mass q'' + damping q' + stiffness q = B u, y = Cp q + Cv q' + D u``.

    As a StateSpace it has the state ``(q, q')``, so its attribute `B` has twice the rows; the B that was
    given is `forces`. None stands for a mass that is the identity, and for a zero in place of the others.
    """

    #: The mass matrix, dense or sparse.
    mass: Any
    #: The damping matrix, which may hold gyroscopic terms.
    damping: Any
    #: The stiffness matrix.
    stiffness: Any
    #: The input matrix that was given as B.
    forces: Array
    #: The output matrix of the positions.
    Cp: Array
    #: The output matrix of the velocities.
    Cv: Array

    def __init__(
        self, mass: Any, damping: Any, stiffness: Any, B: Any, Cp: Any, Cv: Any = None, D: Any = None
    ) -> None:
        K = square("The stiffness", stiffness)
        n, I = K.shape[0], sp.eye_array(K.shape[0], format="csc")
        unit, zero = (I, sp.csc_array((n, n))) if sp.issparse(K) else (np.eye(n), np.zeros((n, n)))
        M = square("The mass", unit if mass is None else mass)
        damping = square("The damping", zero if damping is None else damping)
        for name, matrix in (("mass", M), ("damping", damping)):
            if matrix.shape != K.shape:
                raise InputError(
                    f"The {name} must be square, {n} by {n} like the stiffness; its shape is {matrix.shape}."
                )
        forces, position, velocity = _ports(n, B, Cp, Cv)
        A = sp.block_array([[None, I], [-sp.csc_array(K), -sp.csc_array(damping)]], format="csc")
        E = None if mass is None else sp.block_diag([I, sp.csc_array(M)], format="csc")
        if not sp.issparse(K) and n <= _DENSE_FREEDOMS:
            A, E = A.toarray(), None if E is None else E.toarray()
        super().__init__(A, np.vstack([np.zeros_like(forces), forces]), np.hstack([position, velocity]), D, E)
        names = ("mass", "damping", "stiffness", "forces", "Cp", "Cv")
        for name, value in zip(names, (M, damping, K, self.B[n:], self.C[:, :n], self.C[:, n:]), strict=True):
            object.__setattr__(self, name, value)

    def __getitem__(self, key: Any) -> SecondOrder:
        rows, columns = channels(key, self.outputs, self.inputs)
        ports = self.forces[:, columns], self.Cp[rows], self.Cv[rows], self.D[np.ix_(rows, columns)]
        part = SecondOrder(None if self.E is None else self.mass, self.damping, self.stiffness, *ports)
        return self._part(part, rows, columns)

    def __repr__(self) -> str:
        return (
            f"SecondOrder(order={self.order}, degrees of freedom={self.order // 2}, outputs={self.outputs}, "
            f"inputs={self.inputs}{', sparse' * sp.issparse(self.A)})"
        )


def _ports(n: int, B: Any, Cp: Any, Cv: Any) -> tuple[Array, Array, Array]:
    """The three as matrices, checked as those of a first-order model of n states are."""
    if Cp is None and Cv is None:
        raise InputError("A second-order model needs outputs. Give Cp for positions, or Cv for velocities.")
    try:
        given = [None if C is None else StateSpace(sp.csc_array((n, n)), B, C) for C in (Cp, Cv)]
    except InputError as error:
        raise InputError(str(error).replace("per state", "per degree of freedom")) from None
    ports = next(half for half in given if half is not None)
    position, velocity = (np.zeros_like(ports.C) if half is None else half.C for half in given)
    if position.shape != velocity.shape:
        raise InputError(
            f"Cp and Cv must have the same shape; they have {position.shape} and {velocity.shape}."
        )
    return ports.B, position, velocity
