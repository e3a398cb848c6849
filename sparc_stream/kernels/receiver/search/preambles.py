"""The matched filter for a preamble, and the judgement of what it puts out.

This is the second stage of the search in radio/waveforms/acquisition.py. The filter's output at each delay is
one path's gain, so a preamble's energy is summed over a *spread* of neighbouring delays. Delays are in
samples. A *mirrored* signal arrived as its complex conjugate.
"""

import math

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.compiler.jit import array_routine, brief_kernel, fast_routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    complex_zeros,
    phasor,
    power,
    ranked,
    whole_vectors,
    zeros,
)
from sparc_stream.kernels.receiver.cleaning import cleaned

# A match must have this many times the energy of the weaker matches nearby (their lower quartile). A tone
# repeats as a preamble does, but it matches at every delay.
_CONTRAST = 2.5


class Pattern(Record):
    """A preamble that repeats every `period` samples, to be found under echoes of `spread` samples."""

    conjugate: Array  # the conjugate of the preamble's samples, scaled to unit energy
    period: int
    spread: int
    perfect: float  # the energy that the filter finds within one spread, when its input is the pattern itself
    least: float  # the share of the signal's energy that a match must explain


@brief_kernel
def best_row(pattern: Pattern, outputs: Array) -> int:
    """The row of `outputs` with the most energy within one spread.

    Each row has the filter's output at each delay, for one hypothesis about the frequency and the mirroring.
    """
    length = pattern.conjugate.size
    spread = pattern.spread
    powers = zeros(spread + length)  # the first `spread` stay 0
    best = 0
    most_energy = -1.0
    for row in range(len(outputs)):
        for delay in range(length):
            powers[spread + delay] = power(outputs[row, delay])
        energy = 0.0
        for delay in range(length):
            energy += powers[spread + delay] - powers[delay]
            if energy > most_energy:
                best = row
                most_energy = energy
    return best


@array_routine
def _energies_within(spread: int, powers: Doubles) -> Doubles:
    """The sum of the powers around each delay."""
    running_sums = zeros(powers.size + 1)
    for delay in range(powers.size):
        running_sums[delay + 1] = running_sums[delay] + powers[delay]
    energies = zeros(powers.size)
    for delay in range(powers.size):
        first = delay - spread // 2
        energies[delay] = running_sums[min(first + spread, powers.size)] - running_sums[max(first, 0)]
    return energies


@fast_routine
def _place_of_largest(values: Doubles) -> int:
    place = 0
    for i in range(values.size):
        if values[i] > values[place]:
            place = i
    return place


@brief_kernel
def judge(pattern: Pattern, window: Array, outputs: Array) -> tuple[int, float]:
    """Judge the filter's `outputs` at each delay into the window.

    Returns the strongest path's delay, and the share of the signal's energy that this path and its echoes
    explain. The share is 0 if the match is too weak, or too flat, to be a preamble.
    """
    length = pattern.conjugate.size
    powers = zeros(length)
    for delay in range(length):
        powers[delay] = power(outputs[delay])
    explained = _energies_within(pattern.spread, powers)
    best = _place_of_largest(explained)
    earliest = max(best - pattern.spread // 2, 0)
    strongest = earliest + _place_of_largest(powers[earliest : earliest + pattern.spread])

    energy = 1e-30
    for sample in window[earliest : earliest + length + pattern.spread - 1]:
        energy += power(sample)
    share = explained[best] / (pattern.perfect * energy)
    nearby = explained[max(best - pattern.period // 2, 0) :][: pattern.period]
    stands_out = explained[best] >= _CONTRAST * ranked(nearby, nearby.size // 4)
    if share >= pattern.least and stands_out:
        return strongest, share
    return strongest, 0.0


@brief_kernel
def match(
    pattern: Pattern, signal: Array, origin: int, frequency: float, mirrored: bool
) -> tuple[int, float]:
    """Filter and `judge` a window of twice the preamble's length, which starts at signal[origin].

    The offset `frequency` is already known, in cycles per sample.
    """
    length = pattern.conjugate.size
    window, _ = cleaned(signal, origin, origin + 2 * length, mirrored)
    taps = complex_zeros(length)
    for n in range(length):
        taps[n] = pattern.conjugate[n] * phasor(-2 * math.pi * frequency * n)
    outputs = complex_zeros(whole_vectors(length))
    add_rows(window, 1, taps, outputs)  # with a stride of 1, outputs[d] = Σ_n taps[n]·window[d + n]
    return judge(pattern, window, outputs)
