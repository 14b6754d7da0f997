"""Density in, cells out."""
