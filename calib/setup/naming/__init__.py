"""The third pass: which column, value, formula or prior each name stands for."""
