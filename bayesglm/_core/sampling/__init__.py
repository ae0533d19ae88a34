"""Running kernels: seeds, chains, slices of an enumeration, workers and diagnostics."""
