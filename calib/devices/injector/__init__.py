"""A Venturi fertiliser injector."""
