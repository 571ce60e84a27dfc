"""An interior-point solver whose Newton system is assembled from the factors of the constraints."""

from lmiform_backends.solvers.structured.backend import Structured

__all__ = ["Structured"]
