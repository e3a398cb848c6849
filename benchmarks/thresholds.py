"""Two searches for the SNR at which the FER falls through 0.1.

Each takes `fer_at`, which simulates one SNR in dB and returns its FER. Each finds two neighbouring SNRs that
enclose the target, and interpolates the logarithm of the FER between them.
"""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np

from sparc_stream.base.arrays import Array

_TARGET_FER = 0.1
_STEP_DB = 0.1
_SPAN_DB = 3
# A lower FER is raised to these floors, since a point with no errors has no logarithm.
_BISECTION_FLOOR = 1e-4
_STEPPING_FLOOR = 1e-3


def threshold_by_bisection(fer_at: Callable[[float], float], grid_db: Array) -> float:
    """Bisect a rising grid of SNRs, which must enclose the threshold. Returns the threshold in dB."""

    @functools.cache
    def log_fer(snr_db: float) -> float:
        return np.log(max(fer_at(snr_db), _BISECTION_FLOOR))

    def beats_target(snr_db: float) -> bool:
        return bool(log_fer(snr_db) < np.log(_TARGET_FER))

    first_good = bisect.bisect(grid_db, False, key=beats_target)
    if not 0 < first_good < len(grid_db):
        raise RuntimeError(f"the grid {grid_db} does not bracket FER {_TARGET_FER}")
    neighbours = grid_db[first_good - 1 : first_good + 1]
    # The logarithms are negated because np.interp needs them to rise.
    return float(np.interp(-np.log(_TARGET_FER), [-log_fer(snr_db) for snr_db in neighbours], neighbours))


def threshold_by_steps(fer_at: Callable[[float], float], lowest_db: float) -> float:
    """Step up from `lowest_db`. Returns the threshold in dB, or infinity if it is not within the span."""
    previous_fer = None
    for snr_db in np.arange(lowest_db, lowest_db + _SPAN_DB, _STEP_DB):
        fer = max(fer_at(snr_db), _STEPPING_FLOOR)
        if fer <= _TARGET_FER:
            if previous_fer is None:
                raise RuntimeError(f"the FER is already {fer:.3g} at {lowest_db} dB; start lower")
            return snr_db - _STEP_DB * math.log(_TARGET_FER / fer) / math.log(previous_fer / fer)
        previous_fer = fer
    return math.inf
