"""Demodulating a frame of the `pilots` waveform. radio/waveforms/pilots.py calls `demodulate`.

The *known symbols* are the preamble and the pilots. The peak of their spectrum gives the frequency offset.
The gain and the noise are then tracked through the frame, and each data symbol is divided by its gain.

Tracking works on a *grid* with a point at each pilot. The grid extends back through the preamble, where each
symbol belongs to the nearest point. The gain and the noise are smoothed over the points that were not erased,
and are interpolated linearly between them.

A *pair* is two samples of the codeword, sent as one complex symbol. The *movement* is the degrees of freedom
that the smoothed gain has taken, as a share of the grid's points. Frequencies are in cycles per item.

An *item* is one sample of the stream, and here carries one symbol. A *place* is an item's index in the frame.
`present` has two floats for each item, which are 0 if the item is *erased* (unknown), and otherwise 1.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import (
    array_kernel,
    array_routine,
    fast_formula,
    fast_routine,
    large,
    unsigned,
)
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.receiver.arithmetic import aligned, mean, phasor, power, zeros
from sparc_stream.kernels.receiver.chirp_z import new_chirp_z, set_value, transform, value_at
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.smoothing import Smoother, new_smoother, smooth_gain, smooth_power

SPACING = 13  # items from one pilot to the next

_POWER = 2  # the power of a known symbol, ±1 ± j
_FEWEST_KNOWN = 32  # a frame is given up if fewer known symbols than this were received
_OVERSAMPLING = 8  # the spectrum whose peak gives the frequency has this many bins for each grid point
_MOST_MOVEMENT = 0.9  # the movement is capped, since the noise is divided by 1 - movement


class PilotsLayout(Record):
    """What each item carries, in a whole frame or in just its first items."""

    head: int  # the preamble's length in items
    known_at: Array  # the index in the frame of each known symbol
    known: Array  # the value of each known symbol
    points: Array  # each known symbol's grid point; point p is at the place head % SPACING + SPACING·p
    slots: Array  # for each item, the pair of the codeword that it carries; or `pairs`, if it carries none
    pairs: int  # how many pairs the codeword has
    quietest: float  # no item's noise is taken to be below this share of the preamble's


class PilotsFigures(NamedTuple):
    pilots: int  # how many pilots were received; or -1 if there were too few known symbols to demodulate
    agreement: float  # see `_agreement`
    frequency: float
    noise: float  # 1/SNR
    movement: float


class _HeardSymbols(NamedTuple):
    """The known symbols that are not erased."""

    at: Array  # the index of each symbol in the frame
    sent: Array  # `demodulate` rotates these by the frequency offset, once that is known
    items: Array  # the received values
    firsts: Array  # for each grid point with symbols, the index of its first; and then the number of symbols
    places: Array  # the index in the frame of each such grid point


@fast_formula
def _gain_of(heard: _HeardSymbols, i: int) -> complex:
    """What was heard over what was sent, for known symbol i."""
    return heard.items[i] * heard.sent[i].conjugate() * (1 / _POWER)


@array_routine
def _known_symbols(layout: PilotsLayout, items: Array, present: Floats) -> _HeardSymbols:
    most = layout.known_at.size
    heard = _HeardSymbols(
        at=np.empty(most, np.int64),
        sent=np.empty(most, np.complex128),
        items=np.empty(most, np.complex128),
        firsts=np.empty(most + 1, np.int64),
        places=np.empty(most, np.int64),
    )
    count = 0
    points = 0
    for i in range(most):
        at = layout.known_at[i]
        if not present[2 * at]:
            continue
        place = layout.head % SPACING + SPACING * layout.points[i]
        if points == 0 or place != heard.places[points - 1]:
            heard.firsts[points] = count
            heard.places[points] = place
            points += 1
        heard.at[count] = at
        heard.sent[count] = layout.known[i]
        heard.items[count] = items[at]
        count += 1
    heard.firsts[points] = count
    return _HeardSymbols(
        heard.at[:count],
        heard.sent[:count],
        heard.items[:count],
        heard.firsts[: points + 1],
        heard.places[:points],
    )


@fast_routine
def _are_enough(heard: _HeardSymbols) -> bool:
    energy = 0.0
    for item in heard.items:
        energy += power(item)
    return heard.at.size >= _FEWEST_KNOWN and energy > 0


@array_routine
def _frequency(layout: PilotsLayout, heard: _HeardSymbols, rough: float) -> float:
    """The frequency offset: the peak of the known symbols' spectrum, refined by a parabola.

    Only frequencies within about 1/`layout.head` of `rough`, the preamble's estimate, are searched.
    """
    points = layout.points[-1] + 1
    bins = _OVERSAMPLING * points
    reach = min(bins * SPACING // layout.head, bins // 2 - 1) + 1  # in bins, with one to spare
    # The phasor below shifts the spectrum, so that output k is at rough + (k - reach)/(bins·SPACING).
    plan = new_chirp_z(points, 2 * reach + 1, 2 * math.pi / bins)
    for k in range(heard.places.size):
        point = heard.places[k] // SPACING
        total = 0j
        for i in range(heard.firsts[k], heard.firsts[k + 1]):
            total += _gain_of(heard, i) * phasor(2 * math.pi * (reach * point / bins - rough * heard.at[i]))
        set_value(plan.values, point, total)
    transform(plan, points)

    peak = 1
    tallest = -1.0
    for k in range(1, 2 * reach):
        if power(value_at(plan.values, k)) > tallest:
            peak = k
            tallest = power(value_at(plan.values, k))
    left = math.sqrt(power(value_at(plan.values, peak - 1)))
    right = math.sqrt(power(value_at(plan.values, peak + 1)))
    vertex = (right - left) / (4 * math.sqrt(tallest) - 2 * left - 2 * right + 1e-300)
    return rough + (peak - reach + min(max(vertex, -0.5), 0.5)) / (bins * SPACING)


@fast_routine
def _interpolate(places: Array, values: Array, at: Array, out: Array) -> None:
    """Interpolate `values` linearly from `places` to `at`. Beyond either end, the end's value is held."""
    k = 0
    for i in range(at.size):
        while k + 1 < places.size and places[k + 1] <= at[i]:
            k += 1
        out[i] = values[k]
        if k + 1 < places.size and at[i] > places[k]:
            out[i] += (values[k + 1] - values[k]) * ((at[i] - places[k]) / (places[k + 1] - places[k]))


@array_routine
def _track(smoother: Smoother, heard: _HeardSymbols) -> tuple[Array, Array, float]:
    """The smoothed gain at each grid point and at each known symbol, and the movement."""
    # The noise is estimated from the differences between successive symbols' gains. The real and the
    # imaginary part of a difference each have twice the noise's variance.
    count = heard.at.size
    squared_steps = 0.0
    gain_sum = _gain_of(heard, 0)
    for i in range(1, count):
        squared_steps += power(_gain_of(heard, i) - _gain_of(heard, i - 1))
        gain_sum += _gain_of(heard, i)
    least_noise = 1e-12 * power(gain_sum) / (count * count) + 1e-300
    noise = squared_steps / (count - 1) / 4 + least_noise

    means = np.empty(heard.places.size, np.complex128)
    for k in range(means.size):
        total = 0j
        for i in range(heard.firsts[k], heard.firsts[k + 1]):
            total += _gain_of(heard, i)
        means[k] = total * (1 / (heard.firsts[k + 1] - heard.firsts[k]))
    on_grid, freedom = smooth_gain(smoother, means, noise)
    at_known = np.empty(count, np.complex128)
    _interpolate(heard.places, on_grid, heard.at, at_known)
    return on_grid, at_known, min(freedom / means.size, _MOST_MOVEMENT)


@fast_routine
def _take_out_dc(heard: _HeardSymbols, gains: Array) -> complex:
    """Subtract the DC that is left in the known symbols, and return it.

    The known symbols measure DC better than the frame's mean does, which is all that `cleaned` has removed.
    """
    dc = 0j
    for i in range(gains.size):
        dc += heard.items[i] - gains[i] * heard.sent[i]
    dc *= 1 / gains.size
    for i in range(gains.size):
        heard.items[i] -= dc
    return dc


@array_routine
def _noise_levels(
    layout: PilotsLayout, smoother: Smoother, heard: _HeardSymbols, gains: Array
) -> tuple[Doubles, float]:
    """The variance of I or Q in a known symbol's error: smoothed at each grid point, and as a mean."""
    errors = zeros(gains.size)
    for i in range(gains.size):
        errors[i] = power(_gain_of(heard, i) - gains[i]) * (_POWER / 2)
    means = zeros(heard.places.size)
    for k in range(means.size):
        means[k] = mean(errors[heard.firsts[k] : heard.firsts[k + 1]])
    levels = smooth_power(smoother, means, 1.0)
    least = layout.quietest * mean(errors[: layout.head])
    for k in range(levels.size):
        levels[k] = max(levels[k], least)
    return levels, mean(errors)


@fast_routine
def _agreement(heard: _HeardSymbols, first: int) -> float:
    """How well the pilots match this code's: -ln of the probability that another code's would do as well.

    The pilots start at index `first` of `heard`. The better of two tests counts. One is that the pilots'
    gains add up coherently. The other is that each gain is like the next, which holds even if the phase
    wanders.
    """
    count = heard.at.size - first
    total = 0j
    energy = 1e-300
    alike = 0.0
    for i in range(first, heard.at.size):
        total += _gain_of(heard, i)
        energy += power(_gain_of(heard, i))
        if i > first:
            alike += (_gain_of(heard, i) * _gain_of(heard, i - 1).conjugate()).real
    if count == 0:
        return 0.0
    # For random gains, `explained` exceeds x with the probability (1 - x)^(count - 1), and alike/energy is
    # about Gaussian, with the variance 1/(2·count).
    explained = min(power(total) / (count * energy), 1 - 1e-12)
    deviations = max(alike / energy * math.sqrt(2.0 * count), 0.0)
    return max(-(count - 1) * math.log1p(-explained), deviations * deviations / 2)


class _TrackedChannel(NamedTuple):
    """item = gain·exp(2πj·frequency·n)·sent + dc + noise, with a gain and a noise for each of the places."""

    places: Array
    gains: Array
    noises: Doubles  # the variance of I or Q
    frequency: float
    dc: complex


@fast_routine
def _equalise(
    layout: PilotsLayout,
    channel: _TrackedChannel,
    items: Array,
    present: Floats,
    samples: Floats,
    variances: Floats,
) -> float:
    """Write I and Q of each pair, and their variances. Returns the mean power of the gain over the data."""
    places = channel.places
    turn = complex(math.cos(2 * math.pi * channel.frequency), -math.sin(2 * math.pi * channel.frequency))
    carrier = 1 + 0j
    powers = 1e-300
    for k in range(places.size + 1):  # each pass covers the items between places k - 1 and k
        first = places[k - 1] if k > 0 else 0
        stop = places[k] if k < places.size else items.size
        before = max(k - 1, 0)
        after = min(k, places.size - 1)
        gain = channel.gains[before]
        noise = channel.noises[before]
        gain_step = (channel.gains[after] - gain) * (1 / max(stop - first, 1))
        noise_step = (channel.noises[after] - noise) * (1 / max(stop - first, 1))
        for n in range(first, stop):
            slot = layout.slots[unsigned(n)]
            if slot < layout.pairs:
                scale = 1 / (power(gain) + 1e-20)
                pair = (items[unsigned(n)] - channel.dc) * carrier * gain.conjugate() * scale
                if not present[unsigned(2 * n)]:
                    pair = complex(math.nan, math.nan)
                real = unsigned(2 * slot)
                imaginary = unsigned(2 * slot + 1)
                samples[real] = pair.real
                samples[imaginary] = pair.imag
                variances[real] = variances[imaginary] = noise * scale
                powers += power(gain)
            gain += gain_step
            noise += noise_step
            carrier *= turn
    return powers / max(layout.pairs, 1)


@large
@array_kernel
def demodulate(
    layout: PilotsLayout, signal: Array, start: int, rough_frequency: float, mirrored: bool
) -> tuple[Floats, Floats, PilotsFigures]:
    """Demodulate the frame that starts at signal[start].

    Returns the codeword's samples, with NaN for those that are missing, the variance of each, and what was
    measured. If the figures' `pilots` is -1, the two arrays have not been filled. A `mirrored` signal arrived
    as its complex conjugate.
    """
    items, present = cleaned(signal, start, start + layout.slots.size, mirrored)
    samples = aligned(2 * layout.pairs)
    variances = aligned(2 * layout.pairs)
    heard = _known_symbols(layout, items, present)
    if not _are_enough(heard):
        return samples, variances, PilotsFigures(-1, 0.0, rough_frequency, math.nan, 0.0)

    frequency = _frequency(layout, heard, rough_frequency)
    first_pilot = 0
    for i in range(heard.at.size):
        heard.sent[i] *= phasor(2 * math.pi * frequency * heard.at[i])
        if heard.at[i] < layout.head:
            first_pilot += 1
    smoother = new_smoother(heard.places.size)
    _, at_known, _ = _track(smoother, heard)
    dc = _take_out_dc(heard, at_known)
    gains, at_known, movement = _track(smoother, heard)

    noises, mean_error = _noise_levels(layout, smoother, heard, at_known)
    # The fit absorbs the share `movement` of the pilots' noise, and its error adds as much to the data's.
    for k in range(noises.size):
        noises[k] *= (1 + movement) / (1 - movement)
    channel = _TrackedChannel(heard.places, gains, noises, frequency, dc)
    mean_power = _equalise(layout, channel, items, present, samples, variances)
    noise = mean_error / (1 - movement) / mean_power
    agreement = _agreement(heard, first_pilot)
    return (
        samples,
        variances,
        PilotsFigures(heard.at.size - first_pilot, agreement, frequency, noise, movement),
    )
