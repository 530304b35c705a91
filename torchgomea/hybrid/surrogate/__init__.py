"""For a costly function: a model of the points so far, which chooses the next ones."""
