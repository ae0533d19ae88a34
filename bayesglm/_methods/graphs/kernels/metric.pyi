"""Its classes are for other kernels only."""
