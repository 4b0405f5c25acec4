"""A rocket pump's feed system, in cavitation self-oscillation."""
