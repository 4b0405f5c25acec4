"""The mathematics alone: unknowns, readings and the likelihood. Knows no fit file."""
