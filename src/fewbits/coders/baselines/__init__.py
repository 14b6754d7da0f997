"""What one would do otherwise, for comparison."""
