"""The kernels of the erasure code."""
