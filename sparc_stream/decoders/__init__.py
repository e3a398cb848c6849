"""The Python side of the GAMP and VAMP decoders: checks, tables and results. The loops are in `kernels`."""
