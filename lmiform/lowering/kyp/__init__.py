"""The elimination of the matrix of a KYP inequality, be that declared by `kyp` or written by hand.

If a symmetric P of order n enters one LMI alone, as ``L P R' + R P L'``, then the dual matrix Z of that LMI
satisfies a Lyapunov equation, which for m more rows than n leaves it ``nm + m(m+1)/2`` degrees of freedom.
A solver that works in a basis of them takes O(n³) operations a step, and gets P back from another Lyapunov
equation. See Vandenberghe, Balakrishnan, Wallin, Hansson and Roh, "Interior-point algorithms for
semidefinite programming problems derived from the KYP lemma".

`recognition` finds such LMIs, `scaling` takes their units from their `response`, `pencil` solves their
Lyapunov equations, `bases` spans their duals, and `elimination` holds the result. The program keeps P, so a
point is verified as any other is.
"""

from lmiform.lowering.kyp.bases import Basis
from lmiform.lowering.kyp.elimination import KypElimination, Lemma, eliminate_kyp
from lmiform.lowering.kyp.scaling import scale_to_responses

__all__ = ["Basis", "KypElimination", "Lemma", "eliminate_kyp", "scale_to_responses"]
