"""Code parameters, coupling, and the Hadamard and Gaussian operators."""
