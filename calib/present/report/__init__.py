"""Figures and the HTML page. Draws; computes nothing."""
