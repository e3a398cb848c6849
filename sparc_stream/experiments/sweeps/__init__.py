"""Sweeps, which measure error rates over a range of channels or codes.

A `Range` (ranges.py) names the variable and its values. Each value has a `Point`, and together the points
form a `Curve`. sweep.py simulates a curve, files.py saves and loads it, and drawing.py and plot.py draw it.
"""
