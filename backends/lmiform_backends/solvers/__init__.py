"""One module a solver. Each is imported when its name is first used."""

from lmiform.registry import register

register("backend", "auto", "lmiform_backends.solvers.auto:Auto")
register("backend", "clarabel", "lmiform_backends.solvers.clarabel:Clarabel")
register("backend", "cvxopt", "lmiform_backends.solvers.cvxopt:Cvxopt")
register("backend", "mosek", "lmiform_backends.solvers.mosek:Mosek")
register("backend", "picos", "lmiform_backends.solvers.picos:Picos")
register("backend", "sdpa", "lmiform_backends.solvers.sdpa:Sdpa")
register("backend", "structured", "lmiform_backends.solvers.structured:Structured")
