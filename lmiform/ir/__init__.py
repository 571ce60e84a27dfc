"""The modeling language: variables, affine expressions, constraints and problems.

Everything here is immutable, and knows neither solvers nor values.
"""

from lmiform.ir.arrays import dense, scaled
from lmiform.ir.atoms import lambda_max, log_det
from lmiform.ir.blocks import block, block_diag
from lmiform.ir.constraints import LMI, Cone, Constraint, Equality, Inequality, Rank
from lmiform.ir.expression import Expression, as_expression
from lmiform.ir.frequency import KYP, kyp
from lmiform.ir.functions import combination, cone, rank, strict, trace
from lmiform.ir.parameters import Parameter
from lmiform.ir.problem import Problem
from lmiform.ir.variables import Diagonal, Hermitian, Matrix, Scalar, Symmetric, Variable

__all__ = [
    "KYP",
    "LMI",
    "Cone",
    "Constraint",
    "Diagonal",
    "Equality",
    "Expression",
    "Hermitian",
    "Inequality",
    "Matrix",
    "Parameter",
    "Problem",
    "Rank",
    "Scalar",
    "Symmetric",
    "Variable",
    "as_expression",
    "block",
    "block_diag",
    "combination",
    "cone",
    "dense",
    "kyp",
    "lambda_max",
    "log_det",
    "rank",
    "scaled",
    "strict",
    "trace",
]
