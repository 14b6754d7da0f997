"""From a measured log to a loop file."""
