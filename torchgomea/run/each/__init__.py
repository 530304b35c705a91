"""`minimize_each`: many instances of one problem."""
