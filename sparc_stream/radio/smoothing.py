"""Smoothing noisy measurements of something that changes at an unknown pace, such as a radio's gain."""

import functools

import numpy as np
from scipy.fft import dct, idct

from sparc_stream.base.arrays import Array, Doubles

_SLOPES = (2, 4, 8)  # of the candidate spectra: a random walk, a drift, and a band-limited fade
_CORNER_RATIO = 1.5  # between one candidate's corner frequency and the next
_RELUCTANCE = 3.0  # twice the log-likelihood ratio by which movement must beat a straight line


@functools.lru_cache(8)
def _candidates(count: int) -> tuple[Doubles, Doubles, Doubles]:
    """A unit ramp; each candidate's Wiener gain for each cosine; and what its freedom costs in likelihood."""
    ramp = np.arange(count) - (count - 1) / 2
    corners = _CORNER_RATIO ** np.arange(1, np.log(2 * count) / np.log(_CORNER_RATIO) + 1)
    frequencies = np.maximum(np.arange(count), 1)
    ratios = np.vstack([np.zeros(count), *((corners[:, None] / frequencies) ** slope for slope in _SLOPES)])
    ratios[:, :2] = np.minimum(ratios[:, :2], ratios[:, 2:3] if count > 2 else 0)  # the line has taken these
    costs = np.log1p(ratios).sum(axis=1) + _RELUCTANCE * ratios.any(axis=1)
    return ramp / max(float(np.linalg.norm(ramp)), 1), ratios / (1 + ratios), costs


def smooth(values: Doubles, noise: float) -> tuple[Doubles, float]:
    """Estimate what evenly spaced `values` would be without their white noise, of variance `noise`.

    The estimate is a straight line plus a Wiener filter's output. The filter is that of the candidate
    spectrum under which the values are likeliest, so a steady quantity is averaged over all of them.
    Also returns the degrees of freedom: the estimate's error is about noise × that / len(values).
    """
    ramp, gains, costs = _candidates(len(values))
    slope = float(values @ ramp)
    belief = max(1 - 2 * noise / max(slope**2, noise), 0)  # a slope that noise could explain is dropped
    line = values.mean() + belief * slope * ramp
    cosines = dct(values - line, norm="ortho")
    best = gains[np.argmin(costs - np.einsum("ck,k->c", gains, cosines**2) / noise)]
    if not best[-1]:
        return line, 1 + belief
    return line + idct(best * cosines, norm="ortho"), min(1 + belief + float(best.sum()), 0.9 * len(values))


def smooth_gain(gains: Array, noise: float) -> tuple[Array, float]:
    """The same for complex gains, with that noise in each part. The freedom is the mean of the two parts'.

    Along the mean gain lies the amplitude, and across it the phase. Each is smoothed at its own pace.
    """
    axis = np.exp(1j * np.angle(gains.sum()))
    aligned = gains / axis
    (amplitude, first), (phase, second) = smooth(aligned.real, noise), smooth(aligned.imag, noise)
    return (amplitude + 1j * phase) * axis, (first + second) / 2


def smooth_power(powers: Doubles, terms: float) -> Doubles:
    """The noise level along a frame, from means of `terms` squared complex errors each."""
    mean = float(powers.mean()) + 1e-30
    # Near a burst of interference the filter undershoots, and no sample may seem much cleaner than most.
    return np.maximum(smooth(powers / mean, 1 / terms)[0] * mean, np.median(powers) / 3 + 1e-30)
