"""The `ofdm` waveform: raw IQ for a radio, with nothing needed upstream."""

import functools

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.ofdm.cells import KnownCells
from sparc_stream.kernels.receiver.ofdm.equaliser import PLANES
from sparc_stream.kernels.receiver.ofdm.frame import OfdmLayout, demodulate
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, COMB, PREFIX, SIZE, SYMBOL, tables
from sparc_stream.kernels.receiver.ofdm.motion import MOST_CLOCK_ERROR
from sparc_stream.kernels.receiver.ofdm.notched_cells import lost_shares
from sparc_stream.kernels.simd.vector import LANES
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, as_pairs
from sparc_stream.radio.waveforms.known_symbols import QUIETEST, Part, PilotedWaveform, qpsk

MOST_DATA = 197  # carriers of a symbol; the rest are pilots
FEWEST_PILOTS = 64  # in a frame
PILOT_STEP = 159  # in 256ths of their spacing, from one symbol to the next: the golden ratio

_LEAST_STRENGTH = 52.0  # of a preamble; ten million items of noise reach about 45
_RUN = 32  # the most symbols that share one channel estimate
_OPENING = 16  # the most symbols whose pilots are asked for a frame's code
_NONE_LOST = np.empty((0, len(CARRIERS)), np.float32)


def to_items(cells: Array) -> Array:
    """(..., symbols, carriers) as (..., items), with the same mean power."""
    spectra = np.zeros((*cells.shape[:-1], SIZE), np.complex64)
    half, gain = len(CARRIERS) // 2, (SIZE / len(CARRIERS)) ** 0.5
    np.multiply(cells[..., :half], gain, out=spectra[..., -half:], casting="same_kind")
    np.multiply(cells[..., half:], gain, out=spectra[..., 1 : half + 1], casting="same_kind")
    symbols = fft.ifft(spectra, norm="ortho", overwrite_x=True)
    items = np.concatenate([symbols[..., -PREFIX:], symbols], axis=-1)
    return items.reshape(*cells.shape[:-2], cells.shape[-2] * SYMBOL)


def _preamble_cells(units: int) -> Array:
    cells = np.zeros((units, len(CARRIERS)), complex)
    comb = qpsk(Part.OFDM_PREAMBLE, cells.size // COMB).reshape(units, -1)
    cells[:, CARRIERS % COMB == 2] = comb * COMB**0.5
    return cells


@functools.cache
def _synchroniser(units: int) -> Synchroniser:
    return Synchroniser(to_items(_preamble_cells(units)), SIZE // COMB, 16, _LEAST_STRENGTH)


class Ofdm(PilotedWaveform):
    """Recovers timing, frequency, the sample clock and the channel, and ignores DC.

    A receiver may listen for many codes, so the tables of a whole frame are made only when they are needed.
    """

    name = "ofdm"
    lead_in, tail = 1024, 1024
    occupancy = len(CARRIERS) / SIZE
    half_band = (len(CARRIERS) + 1) / 2 / SIZE  # to the edge of the outermost subcarrier
    recovers_timing = True
    timing_slack = PREFIX

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._symbols = max(-(-self._pairs // MOST_DATA), -(-(self._pairs + FEWEST_PILOTS) // len(CARRIERS)))
        self.head = self._units * SYMBOL
        self.length = self.head + self._symbols * SYMBOL
        self.opening = self.head + min(self._symbols, _OPENING) * SYMBOL
        self.slack = int(self.length * MOST_CLOCK_ERROR)
        self.synchroniser = _synchroniser(self._units)
        self.span = self.synchroniser.span

    def _known_cells(self, symbols: int) -> Array:
        """The preamble, and the pilots of so many symbols after it."""
        carriers = len(CARRIERS)
        pilots = (self._symbols * carriers - self._pairs) // self._symbols
        phases = np.arange(symbols)[:, None] * PILOT_STEP % 256
        columns = (256 * np.arange(pilots) + phases) * carriers // (256 * pilots)
        cells = np.zeros((symbols, carriers), complex)
        np.put_along_axis(cells, columns, self._pilot_values(columns.size).reshape(columns.shape), axis=1)
        return np.vstack([_preamble_cells(self._units), cells])

    @functools.cached_property
    def _known(self) -> Array:
        return self._known_cells(self._symbols)

    @functools.cached_property
    def _data_at(self) -> Array:
        free = np.flatnonzero(self._known[self._units :] == 0)
        return self._interleaved(free) + self._units * len(CARRIERS)

    @functools.cached_property
    def _layout(self) -> OfdmLayout:
        return self._lay_out(self._known, self._data_at)

    @functools.cached_property
    def _opening_layout(self) -> OfdmLayout:
        return self._lay_out(self._known_cells(min(self._symbols, _OPENING)), np.empty(0, int))

    def modulate(self, codewords: Array) -> Array:
        cells = np.tile(self._known.astype(np.complex64).ravel(), (len(codewords), 1))
        for frame, pairs in zip(cells, as_pairs(codewords), strict=True):  # a row at a time is quicker
            frame[self._data_at] = pairs
        return to_items(cells.reshape(len(codewords), *self._known.shape))

    def filler(self, count: int) -> Array:
        cells = qpsk(Part.FILLER, -(-count // SYMBOL) * len(CARRIERS))
        return to_items(cells.reshape(-1, len(CARRIERS)))[:count]

    def _lay_out(self, known: Array, data_at: Array) -> OfdmLayout:
        data_symbols = len(known) - self._units
        run_ends = self._units + np.linspace(0, data_symbols, -(-data_symbols // _RUN) + 1).astype(int)[1:]
        symbols, carriers = np.nonzero(known)
        sent = known[symbols, carriers]
        data_symbol, data_carrier = divmod(data_at, len(CARRIERS))
        grid_columns = len(known) + LANES
        return OfdmLayout(
            preamble_symbols=self._units,
            samples=len(known) * SYMBOL + int(len(known) * SYMBOL * MOST_CLOCK_ERROR),
            run_edges=np.append(0, run_ends),
            known=KnownCells(
                firsts=np.searchsorted(symbols, np.arange(len(known) + 1)),
                carriers=carriers.astype(np.uint32),
                powers=np.abs(sent) ** 2,
                sent=sent.astype(np.complex64),
            ),
            data_places=(data_carrier * PLANES * grid_columns + data_symbol).astype(np.uint32),
            least_agreement=self.least_agreement,
            quietest=QUIETEST,
        )

    def agreement(self, signal: Array, start: int, fit: PreambleEstimate) -> float:
        _, _, found = demodulate(
            tables(), self._opening_layout, signal, start, fit.frequency, fit.mirrored, _NONE_LOST
        )
        return found.agreement

    def demodulate(
        self, signal: Array, start: int, fit: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        lost = _NONE_LOST
        if len(notches):
            lost = lost_shares(notches, self._units + self._symbols, fit.frequency, fit.mirrored)
        values, variances, found = demodulate(
            tables(), self._layout, signal, start, fit.frequency, fit.mirrored, lost
        )
        samples, variance = values[: self.code.length], variances[: self.code.length]
        if not found.runs:
            return DemodulatedFrame(samples, found.length, fit, variance, recognised=False)
        return DemodulatedFrame(
            samples,
            found.length,
            PreambleEstimate(
                noise=fit.noise, frequency=found.frequency, mirrored=fit.mirrored, sure=fit.sure
            ),
            variance,
            noise=found.noise,
            frequency=found.frequency,
            clock=(found.clock_error, found.clock_precision),
            recognised=found.agreement > self.least_agreement,
            agreement=found.agreement,
            movement=found.movement,
        )
