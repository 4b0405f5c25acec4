"""Carrying a calibration through: its steps, its workers, its checkpoints, and whole campaigns."""
