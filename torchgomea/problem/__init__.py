"""What a user writes: black boxes, gray boxes, adapters, and `check`."""
