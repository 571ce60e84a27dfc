"""A reduction method of your own: keep the poles of balanced truncation, and choose the best C and D.

python own_method.py
lmiform reduce example:ankelhed-3 --order 2 --plugin own_method --method best-output
"""

import numpy as np

import lmiform as lf


class BestOutput(lf.Method):
    """The poles of balanced truncation, with the best C and D."""

    name = "best-output"
    max_states = 40

    def reduce(self, task: lf.Task) -> lf.Candidate:
        G, r = task.system, task.order  # G is stable, balanced and in continuous time.
        kept = lf.StateSpace(G.A[:r, :r], G.B[:r], G.C[:, :r])
        Cr, Dr = lf.Matrix("Cr", G.outputs, r), lf.Matrix("Dr", G.outputs, G.inputs)
        P, gamma = lf.Symmetric("P", G.order + r), lf.Scalar("γ")
        error = G - kept
        A, B, C, D = error.A, error.B, lf.block([[G.C, -Cr]]), G.D - Dr
        bounded_real = [
            [A.T @ P + P @ A, P @ B, C.T],
            [B.T @ P, -gamma * np.eye(G.inputs), D.T],
            [C, D, -gamma * np.eye(G.outputs)],
        ]
        solution = task.solve(lf.Problem([lf.block(bounded_real) << 0], minimize=gamma))
        return lf.Candidate(lf.StateSpace(kept.A, kept.B, solution[Cr], solution[Dr]), gamma=solution[gamma])


lf.register("method", "best-output", BestOutput)

if __name__ == "__main__":
    print(lf.reduce(lf.example("ankelhed-3"), order=2, method="best-output"))
