"""Dominance, archives, clustering and quality indicators."""
