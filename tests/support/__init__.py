"""Independent judges, real servers and network generators, shared by the tests and the benchmarks."""
