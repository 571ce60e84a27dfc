"""One module or folder a reduction method."""

from lmiform.registry import register

register("method", "balanced-truncation", "lmiform_problems.truncation:BalancedTruncation")
register("method", "singular-perturbation", "lmiform_problems.truncation:SingularPerturbation")
register("method", "ankelhed-a", "lmiform_problems.ankelhed:AnkelhedA")
register("method", "ankelhed-b", "lmiform_problems.ankelhed:AnkelhedB")
register("method", "ankelhed-c", "lmiform_problems.ankelhed:AnkelhedC")
register("method", "ebihara-two-step", "lmiform_problems.ebihara:EbiharaTwoStep")
register("method", "ebihara-one-step", "lmiform_problems.ebihara:EbiharaOneStep")
register("method", "hinf-rank", "lmiform_problems.hinf_rank:HinfRank")
register("method", "hinf-descent", "lmiform_problems.hinf_descent:HinfDescent")
register("method", "h2-rank", "lmiform_problems.h2_rank:H2Rank")
register("method", "shmr", "lmiform_problems.matching:Shmr")
register("method", "qco", "lmiform_problems.matching:Qco")
register("method", "shmr-iterative", "lmiform_problems.matching:ShmrIterative")
register("method", "hankel-approximation", "lmiform_problems.hankel:HankelApproximation")
register("method", "auto", "lmiform_problems.auto:Auto")
