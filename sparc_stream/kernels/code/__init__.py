"""A code's matrix and its outer graph, and the encoder."""
