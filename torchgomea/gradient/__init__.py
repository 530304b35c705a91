"""Gradient ascent on the uncrowded hypervolume."""
