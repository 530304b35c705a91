"""The algorithms: frozen settings, and the searches they start."""
