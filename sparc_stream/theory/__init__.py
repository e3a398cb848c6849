"""State evolution, the potential, thresholds and power allocation, for any channel."""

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
