"""The `ofdm` waveform: raw IQ for a radio, with nothing needed upstream."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio import ofdm_channel
from sparc_stream.radio.acquisition import Synchroniser, cleaned
from sparc_stream.radio.known_symbols import QUIETEST, RECOGNISED, Part, PilotedWaveform, qpsk
from sparc_stream.radio.ofdm_grid import CARRIERS, PREFIX, SIZE, SYMBOL, delayed, to_cells, to_items
from sparc_stream.radio.waveform import Fit, Reception, as_pairs, excerpt, phasors

MOST_DATA = 197  # carriers of a symbol; the rest are pilots
FEWEST_PILOTS = 64  # in a frame
PILOT_STEP = 159  # in 256ths of their spacing, from one symbol to the next: the golden ratio

_COMB = 4  # the preamble is on every fourth carrier, so it repeats four times in a symbol
_LEAST_STRENGTH = 52.0  # of a preamble; ten million items of noise reach about 45
_RUN = 32  # the most symbols that share one channel estimate
_MOST_LEAKAGE = 0.01  # between carriers, against the noise, that a frequency error may leave
_LEAST_PRESENT = 0.5  # of a symbol's items, for it to be of any use

_LAGS = np.arange(SIZE // _COMB) - SIZE // _COMB // 2  # of echoes, as far as a preamble tells them apart
_SHIFTS = np.arange(-PREFIX, PREFIX + 1)
_OUTSIDE = (_LAGS - _SHIFTS[:, None]) ** 6.0  # the cost of an echo, which soars near the prefix's ends


class Ofdm(PilotedWaveform):
    """Recovers timing, frequency, the sample clock and the channel, and ignores DC."""

    name = "ofdm"
    lead_in, tail = 1024, 1024
    occupancy = len(CARRIERS) / SIZE

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        carriers, units = len(CARRIERS), self._units
        symbols = max(-(-self._pairs // MOST_DATA), -(-(self._pairs + FEWEST_PILOTS) // carriers))
        pilots = (symbols * carriers - self._pairs) // symbols
        phases = np.arange(symbols)[:, None] * PILOT_STEP % 256
        columns = (256 * np.arange(pilots) + phases) * carriers // (256 * pilots)

        self._known = np.zeros((units + symbols, carriers), complex)
        comb = qpsk(Part.OFDM_PREAMBLE, units * carriers // _COMB).reshape(units, -1)
        self._known[:units, CARRIERS % _COMB == 2] = comb * _COMB**0.5
        values = self._pilot_values(columns.size).reshape(columns.shape)
        np.put_along_axis(self._known[units:], columns, values, axis=1)
        self._data_at = self._interleaved(np.flatnonzero(self._known[units:] == 0)) + units * carriers

        self.head, self.length = units * SYMBOL, len(self._known) * SYMBOL
        self.slack = int(self.length * ofdm_channel.MOST_CLOCK_ERROR)
        self._edges = units + np.linspace(0, symbols, -(-symbols // _RUN) + 1).astype(int)
        self._edges[0] = 0
        self.synchroniser = Synchroniser(to_items(self._known[:units]), SIZE // _COMB, 16, _LEAST_STRENGTH)
        self.span = self.synchroniser.span

    def modulate(self, codewords: Array) -> Array:
        cells = np.tile(self._known.astype(np.complex64).ravel(), (len(codewords), 1))
        cells[:, self._data_at] = as_pairs(codewords)
        return to_items(cells.reshape(len(codewords), *self._known.shape))

    def filler(self, count: int) -> Array:
        cells = qpsk(Part.FILLER, -(-count // SYMBOL) * len(CARRIERS))
        return to_items(cells.reshape(-1, len(CARRIERS)))[:count]

    def demodulate(self, signal: Array, start: int, fit: Fit) -> Reception:
        items, missing = cleaned(excerpt(signal, start - PREFIX, start + self.length + self.slack + PREFIX))
        scale = np.linalg.norm(items) / len(items) ** 0.5 + 1e-300
        walk = _Walk((items.conj() if fit.mirrored else items) / scale, missing, fit.frequency)
        walk.begin(self._known[: self._units])
        runs = [
            walk.take(self._known[first:stop], self._units if first == 0 else 0)
            for first, stop in pairwise(self._edges)
        ]
        pairs, variance = (np.concatenate(part).ravel()[self._data_at] for part in zip(*runs, strict=True))
        samples, variance = self._real_samples(pairs, variance)
        length = walk.position - PREFIX - PREFIX // 2
        if not (found := walk.estimates):
            return Reception(samples, length, fit, variance, recognised=False)
        power = np.mean([np.mean(np.abs(each.response) ** 2) for each in found])
        return Reception(
            samples,
            length,
            replace(fit, frequency=walk.frequency),
            variance,
            noise=float(np.mean([each.noise.mean() for each in found]) / (2 * power + 1e-300)),
            frequency=walk.frequency,
            clock=walk.clock,
            recognised=max(each.agreement for each in found) > RECOGNISED,
            movement=float(np.mean([each.movement for each in found])),
        )


class _Walk:
    """Goes through a frame a run of symbols at a time. Each run starts from what the last one found."""

    def __init__(self, items: Array, missing: Array, frequency: float) -> None:
        self.frequency = frequency
        self.position = PREFIX + PREFIX // 2  # of the next FFT, which puts the strongest path in mid-prefix
        self.estimates: list[ofdm_channel.Estimate] = []
        self._items = np.where(missing, np.nan, items) if missing.any() else items

    @property
    def clock(self) -> tuple[float, float]:
        """The clock error so far, and the reciprocal of its variance."""
        clocks, precisions = np.transpose([each.clock for each in self.estimates])
        return float(np.average(clocks, weights=precisions)), float(precisions.sum())

    def _cells(self, symbols: int) -> tuple[Array, Doubles]:
        """The next symbols, and the share of each one's items that are there."""
        items = excerpt(self._items, self.position, self.position + symbols * SYMBOL)
        missing = np.isnan(items)
        items[missing] = 0
        present = 1 - missing.reshape(symbols, SYMBOL)[:, :SIZE].mean(axis=1)
        cells = to_cells(items * phasors(-self.frequency, len(items)))
        return cells / np.maximum(present, _LEAST_PRESENT)[:, None], present

    def _centre(self, response: Array) -> int:
        """Move the FFT so that all the echoes lie within the prefix, and return by how much."""
        profile = ofdm_channel.delay_profile(response)[PREFIX // 2 + _LAGS]
        profile[profile < max(8 * np.sort(profile)[len(profile) // 2], 0.002 * profile.max())] = 0
        shift = int(_SHIFTS[np.argmin(_OUTSIDE @ profile)]) if profile.any() else 0
        self.position += shift
        return shift

    def begin(self, preamble: Array) -> None:
        cells, _ = self._cells(len(preamble))
        if self._centre(np.sum(cells * preamble.conj(), axis=0)):
            cells, _ = self._cells(len(preamble))
        self._noise = max(float(np.mean(np.abs(cells[preamble == 0]) ** 2)), 1e-6)
        self._least_noise = QUIETEST * self._noise
        self._guess = ofdm_channel.first_guess(cells, preamble, self._noise)

    def take(self, known: Array, head: int) -> tuple[Array, Doubles]:
        """The next run's cells, equalised, and the variance of each part of each."""
        for _ in range(2):
            cells, present = self._cells(len(known))
            # A symbol with a hole leaks between carriers, so its pilots would mislead.
            usable = known * (present > (0.98 if np.mean(present > 0.98) > 0.5 else _LEAST_PRESENT))[:, None]
            if not usable[head:].any() or not cells[usable != 0].any():
                self._advance(len(known), None)
                return np.full(known.shape, complex(np.nan, np.nan)), np.full(known.shape, np.inf)
            found = ofdm_channel.estimate(cells, usable, head, self._guess, self._noise)
            power = found.response.real**2 + found.response.imag**2 + 1e-30
            tuned = self.frequency
            if found.agreement < RECOGNISED:
                break
            self.frequency += found.turn / (2 * np.pi * SYMBOL)
            if found.turn**2 / 12 * 2 * power.mean() < _MOST_LEAKAGE * found.noise.mean():
                break

        leakage = 2 * power.mean(axis=1) * (1 / np.maximum(present, _LEAST_PRESENT) - 1)
        noise = np.maximum(found.noise, self._least_noise) * (1 + found.error) + leakage
        # Removing the frame's mean also took a little from the carriers that the offset had put at DC.
        notch = np.sinc(CARRIERS + tuned * SIZE) ** 2 * SIZE / len(self._items)
        variance = noise[:, None] / (2 * power) + notch
        pairs = cells * found.response.conj() / power
        pairs[present < _LEAST_PRESENT] = complex(np.nan, np.nan)

        self._advance(len(known), found if found.agreement >= RECOGNISED else None)
        self.estimates.append(found)
        return pairs, variance

    def _advance(self, symbols: int, found: ofdm_channel.Estimate | None) -> None:
        """Past a run. Through a dropout, the clock error that is known keeps the timing."""
        self.position += symbols * SYMBOL
        if found:
            self._noise, self._guess = float(found.noise[-1]), found.response[-1]
        elif self.estimates:
            self._guess = self._guess * delayed(-self.clock[0] * symbols * SYMBOL)
        self._guess = self._guess * delayed(-self._centre(self._guess))
