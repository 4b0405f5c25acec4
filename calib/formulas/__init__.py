"""The small language of formulas. A formula is data: it is parsed, and never run as code."""
