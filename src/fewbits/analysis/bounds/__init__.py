"""What no coder can beat."""
