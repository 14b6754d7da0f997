"""The cost from seeded runs."""
