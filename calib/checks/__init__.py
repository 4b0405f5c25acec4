"""Whether a fit can be trusted: identifiability, residuals, cross-validation and the verdict."""
