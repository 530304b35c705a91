"""Gene-pool optimal mixing in waves: one engine for every GOMEA."""
