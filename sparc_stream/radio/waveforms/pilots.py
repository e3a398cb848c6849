"""The `pilots` waveform: one item a symbol, with a known symbol after every 12 of data."""

import functools
from dataclasses import replace

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.pilots_frame import SPACING, PilotsLayout, demodulate
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, as_pairs
from sparc_stream.radio.waveforms.known_symbols import QUIETEST, Part, PilotedWaveform, qpsk

CHIPS, REPEATS = 16, 9  # in a unit of preamble

_LEAST_STRENGTH = 24.0  # of a preamble; ten million items of noise reach about 19
_PILOTS_PER_NAT = 3.5  # of the agreement that is asked of a short frame, which has few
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
    def _data_at(self) -> Array:
        return self._interleaved(np.flatnonzero(self._known == 0))

    @functools.cached_property
    def _layout(self) -> PilotsLayout:
        return self._lay_out(self._known, self._data_at)

    @functools.cached_property
    def _opening_layout(self) -> PilotsLayout:
        return self._lay_out(self._known_items(self.opening), np.empty(0, int))

    def _lay_out(self, known: Array, data_at: Array) -> PilotsLayout:
        known_at = np.flatnonzero(known)
        slots = np.full(len(known), len(data_at), np.uint32)
        slots[data_at] = np.arange(len(data_at))
        return PilotsLayout(
            head=self.head,
            known_at=known_at,
            known=known[known_at],
            points=np.maximum((known_at - self.head % SPACING + SPACING // 2) // SPACING, 0),
            slots=slots,
            pairs=len(data_at),
            quietest=QUIETEST,
        )

    def modulate(self, codewords: Array) -> Array:
        frames = np.tile(self._known.astype(np.complex64), (len(codewords), 1))
        frames[:, self._data_at] = as_pairs(codewords)
        return frames

    def filler(self, count: int) -> Array:
        return qpsk(Part.FILLER, count)

    def agreement(self, signal: Array, start: int, fit: PreambleEstimate) -> float:
        _, _, found = demodulate(self._opening_layout, signal, start, fit.frequency, fit.mirrored)
        return found.agreement

    def demodulate(
        self, signal: Array, start: int, fit: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        samples, variances, found = demodulate(self._layout, signal, start, fit.frequency, fit.mirrored)
        if found.pilots < 0:
            return DemodulatedFrame(np.full(self.code.length, np.nan), self.length, fit, recognised=False)
        least_agreement = min(self.least_agreement, found.pilots / _PILOTS_PER_NAT)
        recognised = found.agreement > least_agreement
        return DemodulatedFrame(
            samples[: self.code.length],
            self.length,
            replace(fit, frequency=found.frequency) if recognised else fit,
            variances[: self.code.length],
            noise=found.noise,
            frequency=found.frequency,
            recognised=recognised,
            agreement=found.agreement,
            movement=found.movement,
        )
