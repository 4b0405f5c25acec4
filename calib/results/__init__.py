"""What a finished fit gives: the parameter set, the residuals, the posterior and the charts."""
