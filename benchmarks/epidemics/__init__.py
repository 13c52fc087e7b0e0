"""The benchmarks of ``seir``."""
