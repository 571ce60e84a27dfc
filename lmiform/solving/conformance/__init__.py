"""The conformance suite: what any backend must do, in one call and without a test runner."""

from lmiform.solving.conformance.report import Report, check_backend

__all__ = ["Report", "check_backend"]
