"""Predictions for very long codes on any channel: error rates, thresholds and power allocations.

*State evolution* is a recursion that gives the GAMP decoder's mean squared error (MSE) and section error rate
(SER) after each iteration. A code has L sections of B columns, and its rate R is in bits per channel use,
which is one real sample. "The paper" is that of Bıyık, Barbier and Dia, arXiv:1701.03590.
"""

from sparc_stream.theory.evolution import Evolution, error_floor, state_evolution
from sparc_stream.theory.power import exponential_power, iterative_power
from sparc_stream.theory.prediction import predicted_ser
from sparc_stream.theory.transitions import Thresholds, potential, thresholds

__all__ = [
    "Evolution",
    "Thresholds",
    "error_floor",
    "exponential_power",
    "iterative_power",
    "potential",
    "predicted_ser",
    "state_evolution",
    "thresholds",
]
