"""A run: its entry points, every evaluation, and when it ends."""
