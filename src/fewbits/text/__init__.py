"""Text files, tables, headings and timestamps, as people and programs write them."""
