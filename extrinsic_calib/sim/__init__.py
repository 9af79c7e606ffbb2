"""The simulator behind the demo, the tests and the benchmarks."""
