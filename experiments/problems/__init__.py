"""The problems of the benchmarks and the guard. Those held out were never tuned on."""
