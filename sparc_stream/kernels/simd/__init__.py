"""Vectors of 16 numbers for Numba, and functions on them."""
