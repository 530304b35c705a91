"""What every other package builds on: arguments, files, memory, the host, saved state."""
