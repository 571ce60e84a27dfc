"""Mechanical models that are reduced to mass, damping and stiffness matrices of fewer rows."""
