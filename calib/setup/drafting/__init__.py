"""A first fit file, for `calib new`."""
