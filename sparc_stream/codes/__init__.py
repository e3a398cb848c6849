"""The codes: their parameters and files, and the coding matrix and outer graph that follow from those."""
