"""The local optimizer: a parameterization, an objective and one Newton loop, each replaceable.

`interfaces` says what each must offer and `newton` is the loop. `sections` is the parameterization of a
stable model, `objective` the norm of its error, and `targets` the response that it is to match. `stages`
drives one descent and `multistart` several, as `settings` says. A model with many parameters takes
`quasi_stages`, whose loop `quasi_newton` rests on the structured matrix of `gauss_newton`. `certifying`
runs the Newton loop on the weights of a lower bound, from `certificate_start` and on `soft_minimum`.
"""

from lmiform.descent.certifying import certify
from lmiform.descent.interfaces import LinearFractional, Objective, Parameterization
from lmiform.descent.modes import exchanges
from lmiform.descent.multistart import BREAKDOWNS, Multistart, Trial
from lmiform.descent.newton import minimize
from lmiform.descent.objective import ErrorNorm, Grid
from lmiform.descent.quasi_stages import QuasiDescent
from lmiform.descent.race import Race
from lmiform.descent.settings import Settings
from lmiform.descent.stages import Descent, working_set
from lmiform.descent.targets import Fit, fit_for

__all__ = [
    "BREAKDOWNS",
    "Descent",
    "ErrorNorm",
    "Fit",
    "Grid",
    "LinearFractional",
    "Multistart",
    "Objective",
    "Parameterization",
    "QuasiDescent",
    "Race",
    "Settings",
    "Trial",
    "certify",
    "exchanges",
    "fit_for",
    "minimize",
    "working_set",
]
