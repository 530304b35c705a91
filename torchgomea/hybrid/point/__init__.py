"""The members for one objective."""
