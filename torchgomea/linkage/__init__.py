"""Linkage models."""
