"""The members for several objectives."""
