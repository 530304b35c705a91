"""Thousands of small descents at once, each with a dense matrix of its own, on the device."""
