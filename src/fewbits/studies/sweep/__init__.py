"""A grid of loops, evaluated in parallel and resumable."""
