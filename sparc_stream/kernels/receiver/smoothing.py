"""Smoothing noisy measurements of something that changes at an unknown pace, such as a radio's gain.

The estimate is a straight line plus a Wiener filter's output. The filter works on the *cosines*: the
coefficients of the cosine transform of what the line leaves. Each *candidate* is a guess at the spectrum of
the true values, and the filter is built for the candidate under which the cosines are likeliest. If no
candidate beats the line alone, the line is the estimate, so a steady quantity is averaged over all the
measurements.

A frequency here is the index of a cosine. A candidate's *corner* is the frequency at which its spectrum
equals the noise's. The `pilots` and `ofdm` demodulators both use this module, for the gain and for the noise.
*Freedom* is the degrees of freedom that an estimate has used.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.receiver.arithmetic import (
    aligned,
    mean,
    phasor,
    power,
    ranked,
    whole_vectors,
    zeros,
)
from sparc_stream.kernels.receiver.chirp_z import ChirpZ, new_chirp_z, set_value, transform, value_at
from sparc_stream.kernels.simd.special import log2
from sparc_stream.kernels.simd.vector import LANES, Vector, load, maximum, splat, store, total, where_less

# For each corner frequency, the candidates fall as f^-2, f^-4 and f^-8: a random walk, a drift, and a
# band-limited fade. So candidate number c has the corner _CORNER_RATIO^(1 + c // 3), and the slope c % 3. Its
# ratio of signal to noise is (corner/frequency) to the power of 2, 4 or 8.
_SLOPES = 3
_CORNER_RATIO = 1.5  # the ratio of each corner frequency to the one before
_RELUCTANCE = 3.0  # twice the log-likelihood ratio by which a candidate must beat the straight line
# The ratio corner/frequency is kept within this factor of 1, so that its eighth power is a normal float.
_FARTHEST = 2.0**15
_STRONGEST = 1e30  # a cosine's power over the noise is capped at this
_NONE = -1  # stands for no candidate


class Smoother(NamedTuple):
    """Tables and working memory for a given count of measurements. Its floats are padded to whole vectors."""

    chirp_z: ChirpZ
    shifts: Array  # for each cosine, the factor that turns the chirp-z transform into a cosine transform
    periods: Floats  # for each cosine, 1/frequency
    corners: Doubles  # each candidate's corner frequency
    volumes: Doubles  # for each candidate, the sum over the cosines of ln(1 + signal/noise)
    cosines: Floats
    work: Floats


@fast_formula
def _signal_to_noise(smoother: Smoother, candidate: int, k: int) -> Vector:
    """The ratio of signal to noise that a candidate expects in each of the 16 cosines from k on."""
    ratio = maximum(load(smoother.periods, k) * smoother.corners[candidate], 1 / _FARTHEST)
    ratio = where_less(ratio, _FARTHEST, ratio, _FARTHEST)
    for _ in range(1 + candidate % _SLOPES):
        ratio *= ratio
    return ratio


@array_routine
def new_smoother(count: int) -> Smoother:
    candidates = 0
    if count > 2:
        candidates = _SLOPES * math.ceil(math.log(2 * count) / math.log(_CORNER_RATIO))
    padded = whole_vectors(count)
    smoother = Smoother(
        chirp_z=new_chirp_z(count, count, math.pi / count),
        shifts=np.empty(count, np.complex128),
        periods=aligned(padded),
        corners=zeros(candidates),
        volumes=zeros(candidates),
        cosines=aligned(padded),
        work=aligned(padded),
    )
    for k in range(count):
        smoother.shifts[k] = phasor(-math.pi / 2 * k / count) * math.sqrt(2 / count)
        smoother.periods[k] = 1 / max(k, 2)  # the line has mostly removed the first two cosines
    smoother.shifts[0] = math.sqrt(1 / count)
    for k in range(count, padded):
        smoother.periods[k] = 0
        smoother.cosines[k] = 0
        smoother.work[k] = 0

    corner = 1.0
    for candidate in range(candidates):
        if candidate % _SLOPES == 0:
            corner *= _CORNER_RATIO
        smoother.corners[candidate] = corner
        volume = splat(0)
        for k in range(0, padded, LANES):
            volume += log2(1 + _signal_to_noise(smoother, candidate, k))
        smoother.volumes[candidate] = total(volume) * math.log(2)
    return smoother


@fast_routine
def _fit_line(values: Doubles, noise: float, line: Doubles) -> float:
    """Write the least-squares line into `line`, with its slope scaled by a belief from 0 to 1.

    Returns the belief, which is 0 if noise could explain the slope.
    """
    count = values.size
    middle = (count - 1) / 2
    moment = 0.0
    for n in range(count):
        moment += (n - middle) * values[n]
    squares = max(count * (count * count - 1.0) / 12, 1.0)  # Σ (n - middle)²
    # moment²/squares is the energy that the slope explains. In noise alone, its mean is `noise`.
    belief = max(1 - 2 * noise / max(moment * moment / squares, noise), 0.0)
    level = mean(values)
    for n in range(count):
        line[n] = level + belief * moment / squares * (n - middle)
    return belief


@fast_routine
def _find_cosines(smoother: Smoother, values: Doubles, line: Doubles) -> None:
    """The orthonormal DCT-II of what the line leaves."""
    planes = smoother.chirp_z.values
    for n in range(values.size):
        set_value(planes, n, complex(values[n] - line[n]))
    transform(smoother.chirp_z, values.size)
    for k in range(values.size):
        smoother.cosines[k] = (value_at(planes, k) * smoother.shifts[k]).real


@fast_routine
def _likeliest_candidate(smoother: Smoother, count: int, noise: float) -> int:
    """The candidate under which the cosines are likeliest, or `_NONE` if no candidate beats the line."""
    strengths = smoother.work
    for k in range(count):
        strengths[k] = min(power(complex(smoother.cosines[k])) / noise, _STRONGEST)
    best = _NONE
    least_cost = -_RELUCTANCE
    for candidate in range(smoother.corners.size):
        explained = splat(0)
        for k in range(0, count, LANES):
            ratio = _signal_to_noise(smoother, candidate, k)
            explained += ratio / (1 + ratio) * load(strengths, k)
        # The cost is -2·ln of the likelihood ratio of this candidate to noise alone, for Gaussian cosines.
        cost = smoother.volumes[candidate] - total(explained)
        if cost < least_cost:
            best = candidate
            least_cost = cost
    return best


@fast_routine
def _add_filtered(smoother: Smoother, candidate: int, out: Doubles) -> float:
    """Add the Wiener filter's output to `out`, and return the sum of its gains."""
    gains = smoother.work
    for k in range(0, out.size, LANES):
        ratio = _signal_to_noise(smoother, candidate, k)
        store(gains, k, ratio / (1 + ratio))
    planes = smoother.chirp_z.values
    for k in range(out.size):  # the inverse cosine transform
        set_value(planes, k, gains[k] * smoother.cosines[k] * smoother.shifts[k])
    transform(smoother.chirp_z, out.size)
    freedom = 0.0
    for n in range(out.size):
        out[n] += value_at(planes, n).real
        freedom += gains[n]
    return freedom


@array_routine
def smooth(smoother: Smoother, values: Doubles, noise: float) -> tuple[Doubles, float]:
    """Estimate what evenly spaced `values` would be without their white noise, of variance `noise`.

    Also returns the degrees of freedom. The estimate's error variance is about noise × freedom / len(values).
    """
    estimate = zeros(values.size)
    freedom = 1 + _fit_line(values, noise, estimate)
    _find_cosines(smoother, values, estimate)
    candidate = _likeliest_candidate(smoother, values.size, noise)
    if candidate == _NONE:
        return estimate, freedom
    freedom += _add_filtered(smoother, candidate, estimate)
    return estimate, min(freedom, 0.9 * values.size)


@array_routine
def smooth_gain(smoother: Smoother, gains: Array, noise: float) -> tuple[Array, float]:
    """`smooth` for complex gains, whose real and imaginary parts each have the variance `noise`.

    The component along the mean gain is the amplitude, and the component across it is the phase. Each is
    smoothed at its own pace. The degrees of freedom are the mean of the two components'.
    """
    axis = 0j
    for gain in gains:
        axis += gain
    axis = axis * (1 / math.sqrt(power(axis))) if power(axis) > 0 else 1 + 0j
    along = zeros(gains.size)
    across = zeros(gains.size)
    for n in range(gains.size):
        turned = gains[n] * axis.conjugate()
        along[n] = turned.real
        across[n] = turned.imag
    amplitudes, amplitude_freedom = smooth(smoother, along, noise)
    phases, phase_freedom = smooth(smoother, across, noise)
    smoothed = np.empty(gains.size, np.complex128)
    for n in range(gains.size):
        smoothed[n] = complex(amplitudes[n], phases[n]) * axis
    return smoothed, (amplitude_freedom + phase_freedom) / 2


@array_routine
def smooth_power(smoother: Smoother, powers: Doubles, terms: float) -> Doubles:
    """The smoothed noise level along a frame. Each power is a mean of `terms` squared complex errors."""
    level = mean(powers) + 1e-30
    relative = zeros(powers.size)
    for n in range(powers.size):
        relative[n] = powers[n] / level
    levels, _ = smooth(smoother, relative, 1 / terms)  # each term is exponential, with a variance of 1
    # The filter undershoots near a burst of interference, so no level may fall far below the median.
    least = ranked(powers, powers.size // 2) / 3 + 1e-30
    for n in range(powers.size):
        levels[n] = max(levels[n] * level, least)
    return levels
