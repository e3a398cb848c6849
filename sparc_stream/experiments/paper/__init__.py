"""Reproducing the figures of the paper (Bıyık, Barbier and Dia, arXiv:1701.03590)."""
