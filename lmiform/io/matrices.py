"""A model from the matrices of its first- or second-order form."""

import math
import string
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmiform.errors import InputError, warn
from lmiform.io import limits
from lmiform.io.selection import Selection
from lmiform.io.values import as_array, listed
from lmiform.systems import SecondOrder, StateSpace

#: The variables that `save` adds for a SecondOrder, with its attributes.
SECOND_ORDER = {
    "M": "mass",
    "damping": "damping",
    "K": "stiffness",
    "forces": "forces",
    "Cp": "Cp",
    "Cv": "Cv",
}


def first_order(parts: Selection, dt: float | None) -> StateSpace:
    A, B, E = parts.needed("A"), parts.needed("B"), parts.optional("E")
    _check_filled(A, E)
    may_be_mass = E is None and bool(parts.names("M")) and not parts.names("K")
    if may_be_mass and not parts.is_renamed("E"):
        name = parts.names("M")[0]
        warn(f"{name} is not used. If it is the mass matrix of M x' = A x + B u, give variables='E={name}'.")
    cases = {name.isupper() for role in "ABC" for name in parts.names(role)}
    for role in "DE":  # In a saved workspace, d beside A, B and C may be something else.
        for name in parts.names(role):
            if (
                name.isupper() not in cases
                and not parts.is_renamed(role)
                and parts.optional(role) is not None
            ):
                warn(f"{name} is used as the matrix {role}. If it is not that, give variables='{role}='.")
    n = max(A.shape, default=1)
    B = _column(B, n)
    C = _column(_output(parts, B).T, n).T
    _check_ports(A, B, C)
    is_whole = n > 1 and B.shape[:1] == C.shape[-1:] == (n,)
    outputs, inputs = math.prod(C.shape[:-1]), math.prod(B.shape[1:])
    D = _feedthrough(parts, outputs, inputs) if is_whole else parts.optional("D")
    G = StateSpace(A, B, C, D, E, dt)
    if {"lmiform_format", *SECOND_ORDER} <= parts.variables.keys() and not any(map(parts.is_renamed, "ABCE")):
        return _as_saved(parts, G)
    _warn_of_unused(parts, "A", n, [*"ABCDE", *["M"] * may_be_mass])
    if {"B1", "C1", "D12"} <= parts.variables.keys() and not any(map(parts.is_renamed, "BC")):
        warn(
            "B1, C1 and D12 are not used. If they are a plant's channels for performance, as in COMPleib, "
            "give kind='loop'; if not, give variables='B=B'."
        )
    return G


def second_order(parts: Selection, dt: float | None) -> StateSpace:
    """``M q'' + damping q' + K q = B u, y = C q + Cv q'``, with the state ``(q, q')``."""
    M, K = (np.atleast_2d(X) if X.ndim < 2 else X for X in (parts.needed("M"), parts.needed("K")))
    B, n = parts.needed("B"), K.shape[0]
    role, position_role, velocity_role = _second_order_roles(parts, n)
    if role == "C" and 0 in M.shape:  # As MATLAB writes the identity.
        M = sp.eye_array(n)
    _check_filled(K, M)
    damping, D = parts.optional(role), None if role == "D" else parts.optional("D")
    B = _column(B, n)
    Cv = parts.optional(velocity_role)
    C = _output(parts, B, position_role) if Cv is None else parts.optional(position_role)
    C, Cv = (None if X is None else _column(X.T, n).T for X in (C, Cv))
    guessed = position_role == "C" and parts.names("C") and not parts.is_renamed("C")
    may_be_damping = guessed and n > 1 and C is not None and C.shape == (n, n)
    if damping is None and may_be_damping:
        name = parts.names("C")[0]
        raise InputError(
            f"Beside M and K, {name} could be the damping or the output matrix. Choose: "
            f"variables='damping={name}' or variables='C={name}'."
        )
    if damping is None or (np.prod(damping.shape) == 1 and not abs(damping).sum()):
        message = "The file has no damping matrix beside M and K, so the model is undamped."
        if may_be_damping:
            message += f" If C is the damping, give variables='damping={parts.names('C')[0]}'."
        warn(message)
        damping = sp.csc_array((n, n))
    damping = np.atleast_2d(damping) if damping.ndim < 2 else damping
    for name, matrix in (("K", K), ("M", M), (f"The damping {role}", damping)):
        if matrix.shape != (n, n):
            raise InputError(f"{name} must be square, {n} by {n} like K; its shape is {matrix.shape}.")
    for output in (C, Cv):
        if output is not None:
            _check_ports(K, B, output)
    G = SecondOrder(M, damping, K, B, C, Cv, D)
    _warn_of_unused(parts, "K", n, [*"MKBD", role, position_role, velocity_role])
    return StateSpace(G.A, G.B, G.C, G.D, G.E, dt) if dt else G


def _as_saved(parts: Selection, G: StateSpace) -> StateSpace:
    """`save` writes a second-order model in both forms. The first-order one decides if they differ."""
    M, damping, K, B, Cp, Cv = (as_array(name, parts.variables[name]) for name in SECOND_ORDER)
    with suppress(InputError):
        if not G.order:  # Not every format keeps the shape of an empty matrix.
            damping, K, B, Cp, Cv = None, G.A, G.B, G.C, None
        S = SecondOrder(None if G.E is None else M, damping, K, B, Cp, Cv, G.D)
        pairs = [(S.A, G.A), (S.B, G.B), (S.C, G.C)] + [(S.E, G.E)] * (G.E is not None)
        if G.dt is None and all(X.shape == Y.shape and not abs(X - Y).sum() for X, Y in pairs):
            return S
    warn(f"{listed(list(SECOND_ORDER))} no longer describe the same model as A, B and C, and are not used.")
    return G


def _second_order_roles(parts: Selection, n: int) -> tuple[str, str, str]:
    """The roles that hold the damping, the position output and the velocity output."""
    named = [role for role in ("damping", "E") if parts.names(role)]
    if _has_outputs_f_and_g(parts, n, bool(named)):
        return next(iter(named), "C"), "F", "G"
    return next(iter(named), "D" if parts.names("D") else "damping"), "C", "Cv"


def _has_outputs_f_and_g(parts: Selection, n: int, damping_is_named: bool) -> bool:
    """Whether the names are those of MATLAB's mechssdata, in which C is the damping."""
    roles = [role for role in "FG" if parts.names(role)]
    if any(map(parts.is_renamed, roles)):
        return True
    C, D, *outputs = ((1, 1, *parts.shape(role))[-2:] for role in ("C", "D", *roles))
    outputs = [shape for shape in outputs if 0 not in shape]
    if parts.names("Cv") or not outputs or any(columns != n for _, columns in outputs):
        return False
    if not parts.names("C"):
        return parts.is_renamed("damping")
    if damping_is_named or parts.is_renamed("C") or not (C == (n, n) or 0 in C):
        return False
    # A square F or G alone is often something else, such as the gyroscopic matrix.
    return len(roles) == 2 if outputs[0] == (n, n) else n == 1 or D != (n, n)


def _feedthrough(parts: Selection, outputs: int, inputs: int) -> Any:
    """D beside A, B and C. In a file that holds both forms of a model, it belongs to the other one."""
    shape = parts.shape("D")
    fits = math.prod(shape) <= 1 or shape in ((outputs, inputs), (outputs * inputs,))
    if fits or parts.is_renamed("D"):
        return parts.optional("D")
    name = parts.names("D")[0]
    if not shape == parts.shape("M") == parts.shape("K"):
        raise InputError(
            f"D must have shape {(outputs, inputs)}, outputs by inputs; its shape is {shape}. If {name} is "
            "not the feedthrough, give variables='D='."
        )
    warn(
        f"The file holds a first-order form beside M, {name} and K. That form is read, with no feedthrough, "
        f"since {name} is the damping. Give variables='D=' to confirm this."
    )
    return None


def _warn_of_unused(parts: Selection, main: str, n: int, roles: list[str]) -> None:
    """Such matrices are often the terms of a parametric model, which is wrong without them."""
    if n < 2 or parts.is_renamed(main):
        return
    names = parts.unused((n, n), roles)
    if "hsv" in parts.variables:  # The SLICOT collection keeps the Gramians' factors beside these.
        names = [name for name in names if name.rstrip(string.digits) not in ("R", "S")]
    if names:
        warn(
            f"These matrices have the size of {main} but are not used: {listed(names)}. If they are terms of "
            f"the model, add them in first, or read a family with box=; if not, give "
            f"variables='{main}={parts.names(main)[0]}'."
        )


def _output(parts: Selection, B: Any, role: str = "C") -> Any:
    C = parts.array(role)
    if C is None:
        warn(f"The file has no {role}; the transpose of B is used.")
    return B.T if C is None else C


def _column(matrix: Any, n: int) -> Any:
    """A vector of length n as a column: it is stored as a row or a column, as the writer pleases."""
    return matrix.T if matrix.shape == (1, n) else matrix


def _check_ports(A: Any, B: Any, C: Any) -> None:
    """B, C and D are held dense, whatever the file does."""
    for name, matrix in (("B", B), ("C", C)):
        limits.check_shape(name, matrix.shape)
    if B.ndim == C.ndim == 2 and A.ndim == 2 and B.shape[0] == C.shape[1]:
        limits.check_shape("D", (C.shape[0], B.shape[1]))
    elif np.prod(A.shape) <= 1:
        limits.check_shape("D", (np.prod(C.shape), np.prod(B.shape)))


def _check_filled(A: Any, E: Any) -> None:
    """Refuse a large sparse model that is little more than a claim of its size."""
    if sp.issparse(A) and A.shape[0] > 10_000:
        stored = A.nnz + (0 if E is None else E.size)
        if stored < A.shape[0] / 2:
            raise InputError(
                f"The model claims {A.shape[0]:,} states but has only {stored:,} entries to connect them. "
                "Check the sizes in the file."
            )
