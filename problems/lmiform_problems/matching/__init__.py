"""H∞ reduction by matching the frequency response on a grid."""

from lmiform_problems.matching.methods import Qco, Shmr, ShmrIterative

__all__ = ["Qco", "Shmr", "ShmrIterative"]
