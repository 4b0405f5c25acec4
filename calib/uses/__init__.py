"""What one does with a parameter set: predict, compare and plan. And simulating a fit file."""
