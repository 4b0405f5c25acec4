"""What users store: the fit file and the parameter set. Every release must open the older ones."""
