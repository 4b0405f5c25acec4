"""Rounding, words, tables, exports and the report. Computes nothing."""
