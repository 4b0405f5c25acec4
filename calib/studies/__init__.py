"""What one does with a result: compare, plan, size, stability. And simulating a fit file."""
