"""Measuring a run, and showing how it goes."""
