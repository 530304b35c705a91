"""Gaussian models over linkage sets, and how their scale adapts."""
