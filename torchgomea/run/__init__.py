"""The driver: every evaluation, limit, log and file of a run."""
