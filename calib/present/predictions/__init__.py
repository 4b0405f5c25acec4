"""Predictions as CSV, as tables to read, and as charts."""
