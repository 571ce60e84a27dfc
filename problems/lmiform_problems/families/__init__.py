"""Parametric and uncertain models: one small family for a whole box, or hull, of members."""
