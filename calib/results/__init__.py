"""The parameter set: how it is made, saved, loaded and used, and its tables and exports."""
