"""The two ends of a live link: frames, transports and their pace."""
