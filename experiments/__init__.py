"""The papers' experiments and the benchmarks against peers: `python -m experiments.NAME`."""
