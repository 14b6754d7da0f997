"""What every layer needs: errors, limits, argument checks, compilation, text and tables."""
