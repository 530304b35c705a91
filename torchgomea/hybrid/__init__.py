"""The default: a portfolio of members, which share a run."""
