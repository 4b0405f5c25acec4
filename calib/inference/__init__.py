"""Search, least squares, profiles and MCMC. Sees a problem, never a device."""
