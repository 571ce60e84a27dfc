"""Solvers and rank strategies for lmiform, found through its plug-in entry points."""
