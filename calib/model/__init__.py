"""What a model is, for users too."""
