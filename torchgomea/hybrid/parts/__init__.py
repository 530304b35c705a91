"""Independent parts, each searched as a problem of its own."""
