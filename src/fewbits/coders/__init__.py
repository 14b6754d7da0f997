"""The belief that both ends advance from the symbols, and the two ends."""
