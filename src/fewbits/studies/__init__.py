"""Questions that take many designs, or a log: fit, size, compare and sweep."""
