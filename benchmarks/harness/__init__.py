"""What the benchmarks share: their form, their cases, the timing of processes, and the stored results."""
