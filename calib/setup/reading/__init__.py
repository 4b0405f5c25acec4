"""The first pass: files and entries, as tables and values with units."""
