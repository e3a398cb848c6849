"""The `pilots` waveform: one item a symbol, with a known symbol after every 12 of data.

After the preamble, a frame is a series of *runs*, each a pilot and 12 data symbols, and a last pilot.

This module builds the frames, and the tables that describe them to kernels/receiver/pilots_frame.py, which
demodulates. The *template* is a frame's known items, with zeros in place of the data.

An *item* is one complex sample, and a *pair* is two samples of the codeword, which fill one item. A frame's
*opening* is its first items, whose pilots tell its code. *Agreement* is how well a frame's known symbols
match a code's (see base.py).
"""

import functools

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, ceil_div
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.pilots_frame import SPACING, PilotsLayout, demodulate
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.signals import as_pairs
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate
from sparc_stream.radio.waveforms.known_symbols import QUIETEST, Part, PilotedWaveform, qpsk

# A unit of preamble is one sequence of 16 chips, sent 9 times with random signs.
CHIPS, REPEATS = 16, 9

# The threshold for a preamble (see `Synchroniser`); 10 million items of noise reach about 19.
_LEAST_STRENGTH = 24.0
# A short frame has few pilots, so its least agreement is lowered to the number of pilots divided by this.
_PILOTS_PER_NAT = 3.5
_OPENING_RUNS = 192  # the most runs whose pilots are used to tell a frame's code


def _preamble(units: int) -> Array:
    signs = qpsk(Part.PILOTS_SIGNS, REPEATS * units).real
    return np.outer(signs, qpsk(Part.PILOTS_CHIPS, CHIPS)).ravel()


@functools.cache
def _synchroniser(units: int) -> Synchroniser:
    return Synchroniser(_preamble(units), CHIPS, spread=1, least_strength=_LEAST_STRENGTH)


class Pilots(PilotedWaveform):
    """Follows frequency, phase and gain. Pulse shaping and symbol timing are the radio's job."""

    name = "pilots"
    lead_in = 2048
    tail = 1024

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._runs = ceil_div(self._pairs, SPACING - 1)
        self.preamble_length = self._preamble_units * REPEATS * CHIPS
        self.length = self.preamble_length + self._runs * SPACING + 1
        self.opening_length = self.preamble_length + min(self._runs, _OPENING_RUNS) * SPACING + 1
        self.synchroniser = _synchroniser(self._preamble_units)
        self.search_span = self.synchroniser.search_span

    def _known_items(self, length: int) -> Array:
        """The start of a frame, with zeros in place of its data."""
        known = np.zeros(length, complex)
        known[: self.preamble_length] = _preamble(self._preamble_units)
        pilots = known[self.preamble_length :: SPACING]
        pilots[:] = self._pilot_values(len(pilots))
        return known

    @functools.cached_property
    def _template(self) -> Array:
        return self._known_items(self.length)

    @functools.cached_property
    def _data_places(self) -> Array:
        return self._interleaved(np.flatnonzero(self._template == 0))

    @functools.cached_property
    def _frame_tables(self) -> PilotsLayout:
        return self._tables_for(self._template, self._data_places)

    @functools.cached_property
    def _opening_tables(self) -> PilotsLayout:
        return self._tables_for(self._known_items(self.opening_length), np.empty(0, int))

    def _tables_for(self, known: Array, data_places: Array) -> PilotsLayout:
        """Describe a frame, or its opening, to the kernel."""
        known_at = np.flatnonzero(known)
        # The gain is tracked on a grid with a point at each pilot. The grid extends back through the
        # preamble, so point k lies at the item first_point + k·SPACING.
        first_point = self.preamble_length % SPACING
        nearest_points = np.maximum((known_at - first_point + SPACING // 2) // SPACING, 0)
        # For each item, the number of the pair that it carries; or the number of pairs, if it carries none.
        slots = np.full(len(known), len(data_places), np.uint32)
        slots[data_places] = np.arange(len(data_places))
        return PilotsLayout(
            head=self.preamble_length,
            known_at=known_at,
            known=known[known_at],
            points=nearest_points,
            slots=slots,
            pairs=len(data_places),
            quietest=QUIETEST,
        )

    def modulate(self, codewords: Array) -> Array:
        frames = np.tile(self._template.astype(np.complex64), (len(codewords), 1))
        frames[:, self._data_places] = as_pairs(codewords)
        return frames

    def filler(self, count: int) -> Array:
        return qpsk(Part.FILLER, count)

    def agreement(self, signal: Array, start: int, estimate: PreambleEstimate) -> float:
        _, _, figures = demodulate(self._opening_tables, signal, start, estimate.frequency, estimate.mirrored)
        return figures.agreement

    def demodulate(
        self, signal: Array, start: int, estimate: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        samples, variances, figures = demodulate(
            self._frame_tables, signal, start, estimate.frequency, estimate.mirrored
        )
        if figures.pilots < 0:  # too few known symbols were received to estimate the channel
            return DemodulatedFrame(
                np.full(self.code.length, np.nan), self.length, estimate, recognised=False
            )
        least_agreement = min(self.least_agreement, figures.pilots / _PILOTS_PER_NAT)
        recognised = figures.agreement > least_agreement
        return DemodulatedFrame(
            samples[: self.code.length],
            self.length,
            estimate._replace(frequency=figures.frequency) if recognised else estimate,
            variances[: self.code.length],
            noise=figures.noise,
            frequency=figures.frequency,
            recognised=recognised,
            agreement=figures.agreement,
            movement=figures.movement,
        )
