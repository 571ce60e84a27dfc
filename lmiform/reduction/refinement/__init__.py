"""Local refinement of a reduced model by direct minimization, for `refine=True` and the default method."""

from lmiform.reduction.refinement.contest import BREAKDOWNS, Contest
from lmiform.reduction.refinement.descent import Descent
from lmiform.reduction.refinement.fit import Fit, fit_for
from lmiform.reduction.refinement.modes import exchanges
from lmiform.reduction.refinement.refined import Refined, without

__all__ = ["BREAKDOWNS", "Contest", "Descent", "Fit", "Refined", "exchanges", "fit_for", "without"]
