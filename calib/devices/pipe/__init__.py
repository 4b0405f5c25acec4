"""A head-loss test of one pipe or fitting."""
