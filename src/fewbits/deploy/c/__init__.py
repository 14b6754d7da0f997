"""A design as C."""
