"""The last pass: blocks, unknowns and readings."""
