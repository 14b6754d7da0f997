"""The coder of a scalar plant that keeps the whole law of the error: the paper's own."""
