"""Monte Carlo simulation of codes, with no flowgraph: sweeps, the paper's figures, and code design.

All three build on trials.py, which simulates one code on one channel, and on the workers of pools.py.
"""
