"""The model that the passes are for. A user's function is tried out through all of them."""
