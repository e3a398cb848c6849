"""The receivers' inner loops, which `sparc_stream.radio` calls. Unlike the decoder's, they may allocate.

A *vector* is 16 floats, each in its own *lane*; see kernels/simd/vector.py. kernels/compiler/jit.py explains
the decorators. radio/__init__.py defines *item*, *place*, *mirrored* and *erased*.

Tiny constants such as 1e-30 and 1e-300 only keep a divisor from being 0.
"""
