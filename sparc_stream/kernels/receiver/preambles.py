"""The matched filter for a preamble, and the judgement of what it puts out."""

import math

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.jit import brief_kernel
from sparc_stream.kernels.receiver.arithmetic import add_rows, complex_zeros, phasor, power, ranked, zeros
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.records import Record
from sparc_stream.kernels.vector import LANES

_CONTRAST = 2.5  # with the weaker matches nearby. A tone repeats too, but matches at every delay


class Pattern(Record):
    """A preamble that repeats every `period` samples, to be found under echoes of `spread` samples."""

    conjugate: Array  # of its samples, at unit energy
    period: int
    spread: int
    perfect: float  # the energy that the filter finds within the spread, given the pattern itself
    least: float  # the share of the signal's energy that a match must explain


@brief_kernel
def best_row(pattern: Pattern, outputs: Array) -> int:
    """Of the filter's outputs under several hypotheses, the row with the most energy within one spread."""
    head, spread = pattern.conjugate.size, pattern.spread
    powers = zeros(head + spread)  # after `spread` zeros
    best, most = 0, -1.0
    for row in range(len(outputs)):
        for delay in range(head):
            powers[spread + delay] = power(outputs[row, delay])
        explained = 0.0
        for delay in range(head):
            explained += powers[spread + delay] - powers[delay]
            if explained > most:
                best, most = row, explained
    return best


@brief_kernel
def judge(pattern: Pattern, window: Array, outputs: Array) -> tuple[int, float]:
    """From the filter's `outputs` at each delay into the window: the strongest path's delay, and the share
    of the signal's energy that it and its echoes explain. The share is 0 if that is no preamble."""
    head, spread, period = pattern.conjugate.size, pattern.spread, pattern.period
    explained: Doubles = zeros(head)
    so_far, best = zeros(head + 1), 0
    for delay in range(head):
        so_far[delay + 1] = so_far[delay] + power(outputs[delay])
    for delay in range(head):
        first = delay - spread // 2
        explained[delay] = so_far[min(first + spread, head)] - so_far[max(first, 0)]
        best = delay if explained[delay] > explained[best] else best
    nearest, energy = max(best - spread // 2, 0), 1e-30
    for z in window[nearest : nearest + head + spread - 1]:
        energy += power(z)
    strongest = nearest
    for delay in range(nearest, min(nearest + spread, head)):
        strongest = delay if power(outputs[delay]) > power(outputs[strongest]) else strongest
    share, around = (
        explained[best] / (pattern.perfect * energy),
        explained[max(best - period // 2, 0) :][:period],
    )
    stands_out = explained[best] >= _CONTRAST * ranked(around, around.size // 4)
    return strongest, share if share >= pattern.least and stands_out else 0.0


@brief_kernel
def match(
    pattern: Pattern, signal: Array, origin: int, frequency: float, mirrored: bool
) -> tuple[int, float]:
    """`judge` for the window that starts at `origin`, when the frequency is known."""
    head = pattern.conjugate.size
    window, taps = cleaned(signal, origin, origin + 2 * head, mirrored)[0], complex_zeros(head)
    for n in range(head):
        taps[n] = pattern.conjugate[n] * phasor(-2 * math.pi * frequency * n)
    outputs = complex_zeros(-(-head // LANES) * LANES)
    add_rows(window, 1, taps, outputs)
    return judge(pattern, window, outputs)
