"""The migration from format 1, and all that is known of it."""
