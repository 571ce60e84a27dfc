"""One module a way to handle rank constraints. `levels` and `spectra` hold what they share."""

from lmiform.registry import register

register("strategy", "alternating-projection", f"{__name__}.alternating_projection:AlternatingProjection")
register("strategy", "cone-complementarity", f"{__name__}.cone_complementarity:ConeComplementarity")
register("strategy", "convex-iteration", f"{__name__}.convex_iteration:ConvexIteration")
register("strategy", "drop-rank", f"{__name__}.drop_rank:DropRank")
register("strategy", "log-det", f"{__name__}.log_det:LogDet")
register("strategy", "trace", f"{__name__}.trace:Trace")
