"""Benchmark suites and applications for torchgomea."""
