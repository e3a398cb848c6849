"""Simulation at scale: sweeps, the paper's figures, and code design."""
