"""Read what a link did from its logs."""
