"""Expected cost, bounds and simulation."""
