"""Fit file + records + model → unknowns, priors, noise and a likelihood."""
