"""Everything that Numba compiles. Kernels check no sizes and no bounds, so their callers must.

`simd` gives the kernels vectors of 16 numbers, and `compiler` has the decorators that build them.
"""
