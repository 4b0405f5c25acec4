"""A jet pump on a bench that records both flows."""
