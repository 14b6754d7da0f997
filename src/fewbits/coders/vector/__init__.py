"""The coder of a vector plant, which keeps three moments of the error."""
