"""Everything that Numba compiles: arrays in, arrays out. Callers check sizes, for nothing here does."""
