"""The exact cost of a scalar loop, summed over the tree of symbols."""
