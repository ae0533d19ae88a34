"""Compiled kernels. They take plain arrays, trust their callers and release the GIL."""
