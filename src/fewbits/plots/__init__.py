"""Pictures of plain arrays. Matplotlib is imported only once one is drawn."""
