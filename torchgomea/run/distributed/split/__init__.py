"""A large sparse sum, of which each process holds a slice. See docs/design/processes.md."""
