"""Studies of a calibrated feed system: its stability, and its linear model."""
