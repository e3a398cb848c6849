"""Log-likelihood ratios of bits, from the posteriors of sections, for `DecodeResult.llrs`.

A bit's probability is the sum of the posteriors of the symbols that have that bit set. A frame counts as
*failed* if more than one wrong section is expected in it. The posteriors of such a frame are first
calibrated, and its LLRs are clipped at a lower limit. Posteriors have the shape (sections, symbols).
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.codes.parameters import CodeParameters

SUREST = 20.0  # the largest LLR, which is beyond a float32 posterior's resolution
_SUREST_IF_FAILED = 9.0  # the largest LLR on any failed frame; `surest_if_failed` gives the reason

# A failed frame's posteriors are calibrated by raising them to an exponent, which is found by bisection.
_EXPONENT_RANGE = (0.25, 4.0)
_BISECTIONS = 8
_TRIAL_SECTIONS = 256  # the exponent is fitted to this many sections at most, so a long frame is quick too
_CALIBRATED = 0.02  # a relative error in the expected number of wrong sections that needs no correction


def surest_if_failed(code: CodeParameters) -> float:
    """The largest LLR to report on a failed frame, where a few bits are wrong although they seem certain.

    About one bit in 5000 is of that kind on a coupled code, and about two bits per frame with an outer code.
    """
    if code.outer:
        # Two wrong bits among n correspond to an LLR of about ln(n/2).
        return min(_SUREST_IF_FAILED, math.log1p(code.message_bits / 2))
    return _SUREST_IF_FAILED


def bits_of(symbols: Array, width: int) -> Array:
    """Split each symbol into `width` bits along a new last axis, with the highest bit first."""
    return (symbols[..., None] >> np.arange(width)[::-1]) & 1


def frame_llrs(posteriors: Floats, wrong_sections: float, surest_if_failed: float) -> Floats:
    """The LLR ln P(1)/P(0) of each bit of one frame, as a flat array.

    Args:
        posteriors: The frame's posteriors, as (L, q).
        wrong_sections: The number of sections that the decoder expects to be wrong.
        surest_if_failed: The largest LLR to return for a failed frame.
    """
    limit = SUREST
    if wrong_sections > 1:
        posteriors = _calibrated(posteriors, wrong_sections)
        limit = surest_if_failed
    alphabet = posteriors.shape[1]
    bits = bits_of(np.arange(alphabet), alphabet.bit_length() - 1).astype(np.float32)
    tiny = np.float32(1e-30)  # keeps the logarithms finite
    llrs = np.log(posteriors @ bits + tiny) - np.log(posteriors @ (1 - bits) + tiny)
    return llrs.clip(-limit, limit).ravel()


def _calibrated(posteriors: Floats, wrong_sections: float) -> Floats:
    """Raise the posteriors to the exponent at which they predict `wrong_sections` errors.

    On a failed frame, GAMP's posteriors are underconfident with a Hadamard matrix, and overconfident if the
    iteration has stalled but keeps changing. The decoder's estimate `wrong_sections` allows for both effects.
    The result is not normalised, since an LLR is a ratio.
    """
    predicted = float(np.sum(1 - posteriors.max(axis=1)))
    if abs(wrong_sections - predicted) <= _CALIBRATED * predicted:
        return posteriors
    low, high = _EXPONENT_RANGE
    if predicted <= 0:  # every section seems certain, so the posteriors are softened as far as they may be
        return _sharpened(posteriors, low)
    stride = len(posteriors) // _TRIAL_SECTIONS + 1
    trial = posteriors[::stride]
    # The trial sections' expected errors must change by the same factor as the whole frame's.
    target = _expected_errors(trial, 1) * wrong_sections / predicted
    for _ in range(_BISECTIONS):
        exponent = (low * high) ** 0.5  # the middle on a logarithmic scale
        if _expected_errors(trial, exponent) > target:
            low = exponent
        else:
            high = exponent
    return _sharpened(posteriors, (low * high) ** 0.5)


def _sharpened(posteriors: Floats, exponent: float) -> Floats:
    """Each posterior as a share of its section's largest, and at least 1e-9, raised to the exponent."""
    return np.maximum(posteriors / posteriors.max(axis=1, keepdims=True), 1e-9) ** np.float32(exponent)


def _expected_errors(posteriors: Floats, exponent: float) -> float:
    """The number of wrong sections that the posteriors predict once they are raised to the exponent."""
    return float(np.sum(1 - 1 / _sharpened(posteriors, exponent).sum(axis=1)))
