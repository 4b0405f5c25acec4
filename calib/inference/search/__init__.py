"""Finding the best optimum, and the simplest description that reaches it."""
