"""Incidence as a smooth function of age and time."""
