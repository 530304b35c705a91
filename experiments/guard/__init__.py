"""The default on a broad set of problems: against a commit, or with one of its parts off."""
