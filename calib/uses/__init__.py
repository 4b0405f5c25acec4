"""What one does with a parameter set: predict, solve, check, compare, plan. And simulation."""
