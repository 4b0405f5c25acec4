"""The fit file's meaning: which column, value or prior each quantity gets."""
