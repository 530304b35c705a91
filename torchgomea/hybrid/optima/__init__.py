"""Optimal mixing of local optima: part by part, by a cut, or else by walking among them."""
