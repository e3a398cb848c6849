"""The `pilots` waveform: one item a symbol, with a known symbol after every 12 of data."""

import functools
from dataclasses import replace

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.smoothing import smooth_gain, smooth_power
from sparc_stream.radio.acquisition import Synchroniser
from sparc_stream.radio.known_symbols import QUIETEST, Part, PilotedWaveform, qpsk
from sparc_stream.radio.notches import NO_NOTCHES
from sparc_stream.radio.waveform import Fit, Reception, agreement_of, as_pairs, phasors

SPACING = 13  # from one pilot to the next
CHIPS, REPEATS = 16, 9  # in a unit of preamble

_LEAST_STRENGTH = 24.0  # of a preamble; ten million items of noise reach about 19
_PILOT_POWER = 2
_OPENING = 192  # the most runs whose pilots are asked for a frame's code


def _preamble(units: int) -> Array:
    signs = qpsk(Part.PILOTS_SIGNS, REPEATS * units).real
    return np.outer(signs, qpsk(Part.PILOTS_CHIPS, CHIPS)).ravel()


@functools.cache
def _synchroniser(units: int) -> Synchroniser:
    return Synchroniser(_preamble(units), CHIPS, 1, _LEAST_STRENGTH)


class Pilots(PilotedWaveform):
    """Follows frequency, phase and gain. Pulse shaping and symbol timing are the radio's job."""

    name = "pilots"
    lead_in, tail = 2048, 1024

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._runs = -(-self._pairs // (SPACING - 1))
        self.head = self._units * REPEATS * CHIPS
        self.length = self.head + self._runs * SPACING + 1
        self.opening = self.head + min(self._runs, _OPENING) * SPACING + 1
        self.synchroniser = _synchroniser(self._units)
        self.span = self.synchroniser.span

    def _known_items(self, length: int) -> Array:
        """The start of a frame, with zeros in place of its data."""
        known = np.zeros(length, complex)
        known[: self.head] = _preamble(self._units)
        pilots = known[self.head :: SPACING]
        pilots[:] = self._pilot_values(len(pilots))
        return known

    @functools.cached_property
    def _known(self) -> Array:
        return self._known_items(self.length)

    @functools.cached_property
    def _known_at(self) -> Array:
        return np.flatnonzero(self._known)

    @functools.cached_property
    def _data_at(self) -> Array:
        return self._interleaved(np.flatnonzero(self._known == 0))

    def _grid_points(self, places: Array) -> Array:
        """The preamble continues the pilots' grid backwards: each grid point takes the symbols nearest it."""
        return np.maximum((places - self.head % SPACING + SPACING // 2) // SPACING, 0)

    def modulate(self, codewords: Array) -> Array:
        frames = np.tile(self._known.astype(np.complex64), (len(codewords), 1))
        frames[:, self._data_at] = as_pairs(codewords)
        return frames

    def filler(self, count: int) -> Array:
        return qpsk(Part.FILLER, count)

    def agreement(self, signal: Array, start: int, fit: Fit) -> float:
        items, present = cleaned(signal, start, start + self.opening, fit.mirrored)
        known = self._known_items(self.opening)
        at = np.flatnonzero((known != 0) & (present[::2] != 0))
        gains = items[at] / known[at]
        if not gains.any():
            return 0.0
        frequency = self._frequency(gains, at, self.opening, fit.frequency)
        steady = gains * np.exp(-2j * np.pi * frequency * at)
        return _agreement(steady[at >= self.head])

    def demodulate(self, signal: Array, start: int, fit: Fit, notches: Doubles = NO_NOTCHES) -> Reception:
        items, present = cleaned(signal, start, start + self.length, fit.mirrored)
        missing = present[::2] == 0
        heard = ~missing[self._known_at]
        at = self._known_at[heard]
        points = self._grid_points(at)
        if len(at) < 2 * CHIPS or not items[at].any():
            return Reception(np.full(self.code.length, np.nan), self.length, fit, recognised=False)

        frequency = self._frequency(items[at] / self._known[at], at, self.length, fit.frequency)
        carrier = phasors(frequency, self.length)
        sent = self._known[at] * carrier[at]
        gain, _ = self._track(items[at] / sent, at, points)
        items -= np.mean(items[at] - gain[at] * sent)  # the pilots tell the DC better than the frame's mean
        measured = items[at] / sent
        gain, share = self._track(measured, at, points)

        errors = np.abs(measured - gain[at]) ** 2 * (_PILOT_POWER / 2)
        places, levels = self._on_grid(errors, points)
        levels = np.maximum(smooth_power(levels, 1), QUIETEST * errors[: self.head].mean())
        # The fit takes its share of the noise out of the pilots' errors, and adds as much to the data's.
        noise = np.interp(self._data_at, places, levels) * (1 + share) / (1 - share)
        gains = gain[self._data_at] + 1e-300
        power = np.abs(gains) ** 2 + 1e-300
        pairs = items[self._data_at] / (gains * carrier[self._data_at])
        pairs[missing[self._data_at]] = complex(np.nan, np.nan)
        samples, variance = self._real_samples(pairs, noise / power)
        pilots = measured[at >= self.head]
        agreement = _agreement(pilots)
        recognised = agreement > min(self.least_agreement, len(pilots) / 3.5)  # a short frame has few
        return Reception(
            samples,
            self.length,
            replace(fit, frequency=frequency) if recognised else fit,
            variance,
            noise=float(errors.mean() / (1 - share) / power.mean()),
            frequency=frequency,
            recognised=recognised,
            agreement=agreement,
            movement=share,
        )

    def _on_grid(self, values: Array, points: Array) -> tuple[Array, Array]:
        """The grid points that have values, and the mean of each one's."""
        firsts = np.flatnonzero(np.diff(points, prepend=-1))
        places = self.head % SPACING + SPACING * points[firsts]
        return places, np.add.reduceat(values, firsts) / np.diff(firsts, append=len(points))

    def _frequency(self, gains: Array, at: Array, length: int, rough: float) -> float:
        """The peak of the known symbols' spectrum, among the frequencies that the preamble allows."""
        grid_points = -(-(length - self.head % SPACING) // SPACING)
        sums = np.zeros(fft.next_fast_len(8 * grid_points), complex)
        np.add.at(sums, self._grid_points(at), gains * np.exp(-2j * np.pi * rough * at))
        reach = min(len(sums) * SPACING // self.head, len(sums) // 2 - 1)
        heights = np.abs(fft.fft(sums).take(np.arange(-reach - 1, reach + 2), mode="wrap"))
        peak = int(np.argmax(heights[1:-1]))
        left, middle, right = heights[peak : peak + 3]
        vertex = np.clip((right - left) / (4 * middle - 2 * left - 2 * right + 1e-300), -0.5, 0.5)
        return rough + float(peak - reach + vertex) / (len(sums) * SPACING)

    def _track(self, measured: Array, at: Array, points: Array) -> tuple[Array, float]:
        """The complex gain at each item, and the share of the grid's points that following it used up."""
        noise = float(np.mean(np.abs(np.diff(measured)) ** 2)) / 4 + 1e-12 * abs(measured.mean()) ** 2
        places, gains = self._on_grid(measured, points)
        smoothed, freedom = smooth_gain(gains, noise + 1e-300)
        return np.interp(np.arange(self.length), places, smoothed), min(freedom / len(places), 0.9)


def _agreement(gains: Array) -> float:
    """How well the pilots' gains add up, as those of this code's do, or at least each is like the next."""
    together = agreement_of(np.ones(len(gains)), gains)
    energy = np.vdot(gains, gains).real + 1e-300
    neighbours = np.vdot(gains[1:], gains[:-1]).real / energy * (2 * len(gains)) ** 0.5  # in deviations
    return max(together, max(float(neighbours), 0) ** 2 / 2)
