"""Designs and results as words, pages and pictures."""
