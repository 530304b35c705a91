"""A run across the processes that `torchrun` starts."""
