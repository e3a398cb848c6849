"""The `ofdm` waveform: raw IQ for a radio, with nothing needed upstream.

A *cell* is one subcarrier of one OFDM symbol. A frame starts with one symbol for each unit of preamble.
Each symbol after those has data cells, and pilots that move from symbol to symbol.

This module builds the frames, and the tables that describe them. kernels/receiver/ofdm demodulates them, a
*run* of symbols at a time; the symbols of a run share one estimate of the channel. The *template* is a
frame's known cells, with zeros in place of the data. Its shape is (symbols, carriers).

An *item* is one complex sample in time, and a *pair* is two samples of the codeword, which fill one cell. A
frame's *opening* is its first symbols, whose pilots tell its code. *Agreement* is how well a frame's known
symbols match a code's (see base.py).
"""

import functools

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, Doubles, ceil_div
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.ofdm.cells import KnownCells
from sparc_stream.kernels.receiver.ofdm.equaliser import PLANES
from sparc_stream.kernels.receiver.ofdm.frame import OfdmLayout, demodulate
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, COMB, PREFIX, SIZE, SYMBOL, tables
from sparc_stream.kernels.receiver.ofdm.motion import MOST_CLOCK_ERROR
from sparc_stream.kernels.receiver.ofdm.notched_cells import lost_shares
from sparc_stream.kernels.simd.vector import LANES
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.signals import as_pairs
from sparc_stream.radio.waveforms.acquisition import Synchroniser
from sparc_stream.radio.waveforms.base import ClockEstimate, DemodulatedFrame, PreambleEstimate
from sparc_stream.radio.waveforms.known_symbols import QUIETEST, Part, PilotedWaveform, qpsk

_MOST_DATA_CELLS = 197  # the most data cells in a symbol; its other cells are pilots
_FEWEST_PILOTS = 64  # in a frame
# From one symbol to the next, the pilots move by 159/256 of their spacing, which is the golden ratio.
_PILOT_STEP, _PILOT_PHASES = 159, 256

# The threshold for a preamble (see `Synchroniser`); 10 million items of noise reach about 45.
_LEAST_STRENGTH = 52.0
_ECHO_SPREAD = 16  # items within which the echoes of a preamble count towards its strength
_LONGEST_RUN = 32  # symbols, not counting the preamble
_OPENING_SYMBOLS = 16  # the most symbols whose pilots are used to tell a frame's code
_NONE_LOST = np.empty((0, len(CARRIERS)), np.float32)  # stands for `lost_shares` when there are no notches


def to_items(cells: Array) -> Array:
    """Turn (..., symbols, carriers) into (..., items) with cyclic prefixes, at the same mean power."""
    spectra = np.zeros((*cells.shape[:-1], SIZE), np.complex64)
    half = len(CARRIERS) // 2  # the carriers on each side of DC
    # The gain makes up for the empty bins. Carriers below DC go in the last bins, and the rest from bin 1.
    gain = (SIZE / len(CARRIERS)) ** 0.5
    np.multiply(cells[..., :half], gain, out=spectra[..., -half:], casting="same_kind")
    np.multiply(cells[..., half:], gain, out=spectra[..., 1 : half + 1], casting="same_kind")
    symbols = fft.ifft(spectra, norm="ortho", overwrite_x=True)
    items = np.concatenate([symbols[..., -PREFIX:], symbols], axis=-1)
    return items.reshape(*cells.shape[:-2], cells.shape[-2] * SYMBOL)


def _preamble_cells(units: int) -> Array:
    """Only one carrier in `COMB` is used, so each symbol repeats `COMB` times within itself."""
    cells = np.zeros((units, len(CARRIERS)), complex)
    comb = qpsk(Part.OFDM_PREAMBLE, cells.size // COMB).reshape(units, -1)
    cells[:, CARRIERS % COMB == 2] = comb * COMB**0.5  # the gain gives the symbol the usual power
    return cells


@functools.cache
def _synchroniser(units: int) -> Synchroniser:
    return Synchroniser(to_items(_preamble_cells(units)), SIZE // COMB, _ECHO_SPREAD, _LEAST_STRENGTH)


class Ofdm(PilotedWaveform):
    """Recovers timing, frequency, the sample clock and the channel, and ignores DC.

    A receiver may listen for many codes, so the tables of a whole frame are made only when they are needed.
    """

    name = "ofdm"
    lead_in = 1024
    tail = 1024
    occupancy = len(CARRIERS) / SIZE
    half_band = (len(CARRIERS) + 1) / 2 / SIZE  # to the edge of the outermost subcarrier
    recovers_timing = True
    timing_slack = PREFIX

    def __init__(self, code: CodeParameters) -> None:
        super().__init__(code)
        self._symbols = max(  # the symbols after the preamble
            ceil_div(self._pairs, _MOST_DATA_CELLS), ceil_div(self._pairs + _FEWEST_PILOTS, len(CARRIERS))
        )
        self._opening_symbols = min(self._symbols, _OPENING_SYMBOLS)
        self.preamble_length = self._preamble_units * SYMBOL
        self.length = self.preamble_length + self._symbols * SYMBOL
        self.opening_length = self.preamble_length + self._opening_symbols * SYMBOL
        self.length_slack = int(self.length * MOST_CLOCK_ERROR)
        self.synchroniser = _synchroniser(self._preamble_units)
        self.search_span = self.synchroniser.search_span

    def _known_cells(self, symbols: int) -> Array:
        """The cells of the preamble and of `symbols` symbols after it, with zeros in place of the data."""
        carriers = len(CARRIERS)
        pilots = (self._symbols * carriers - self._pairs) // self._symbols  # in each symbol
        # Pilot j of a symbol is in the column floor((j + phase/_PILOT_PHASES) · carriers/pilots). So the
        # pilots are evenly spaced, and each symbol's phase shifts them by a fraction of that spacing.
        phases = np.arange(symbols)[:, None] * _PILOT_STEP % _PILOT_PHASES
        columns = (_PILOT_PHASES * np.arange(pilots) + phases) * carriers // (_PILOT_PHASES * pilots)
        cells = np.zeros((symbols, carriers), complex)
        np.put_along_axis(cells, columns, self._pilot_values(columns.size).reshape(columns.shape), axis=1)
        return np.vstack([_preamble_cells(self._preamble_units), cells])

    @functools.cached_property
    def _template(self) -> Array:
        return self._known_cells(self._symbols)

    @functools.cached_property
    def _data_places(self) -> Array:
        """For each pair, the index of its cell in the flattened template."""
        free = np.flatnonzero(self._template[self._preamble_units :] == 0)
        return self._interleaved(free) + self._preamble_units * len(CARRIERS)

    @functools.cached_property
    def _frame_tables(self) -> OfdmLayout:
        return self._tables_for(self._template, self._data_places)

    @functools.cached_property
    def _opening_tables(self) -> OfdmLayout:
        return self._tables_for(self._known_cells(self._opening_symbols), np.empty(0, int))

    def modulate(self, codewords: Array) -> Array:
        cells = np.tile(self._template.astype(np.complex64).ravel(), (len(codewords), 1))
        for frame, pairs in zip(cells, as_pairs(codewords), strict=True):  # a row at a time is quicker
            frame[self._data_places] = pairs
        return to_items(cells.reshape(len(codewords), *self._template.shape))

    def filler(self, count: int) -> Array:
        cells = qpsk(Part.FILLER, ceil_div(count, SYMBOL) * len(CARRIERS))
        return to_items(cells.reshape(-1, len(CARRIERS)))[:count]

    def _tables_for(self, known: Array, data_places: Array) -> OfdmLayout:
        """Describe a frame, or its opening, to the kernel."""
        data_symbols = len(known) - self._preamble_units
        runs = ceil_div(data_symbols, _LONGEST_RUN)
        run_ends = self._preamble_units + np.linspace(0, data_symbols, runs + 1).astype(int)[1:]
        symbols, carriers = np.nonzero(known)
        sent = known[symbols, carriers]
        data_symbol, data_carrier = divmod(data_places, len(CARRIERS))
        # The kernel's `data_places` index the flattened grid of kernels/receiver/ofdm/equaliser.py. Its shape
        # is (carriers, PLANES, grid_columns), with a column for each symbol, and plane 0 holds I.
        grid_columns = len(known) + LANES
        return OfdmLayout(
            preamble_symbols=self._preamble_units,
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

    def agreement(self, signal: Array, start: int, estimate: PreambleEstimate) -> float:
        _, _, figures = demodulate(
            tables(), self._opening_tables, signal, start, estimate.frequency, estimate.mirrored, _NONE_LOST
        )
        return figures.agreement

    def demodulate(
        self, signal: Array, start: int, estimate: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        lost = _NONE_LOST
        if len(notches):
            lost = lost_shares(
                notches, self._preamble_units + self._symbols, estimate.frequency, estimate.mirrored
            )
        values, variances, figures = demodulate(
            tables(), self._frame_tables, signal, start, estimate.frequency, estimate.mirrored, lost
        )
        samples = values[: self.code.length]
        variance = variances[: self.code.length]
        if figures.runs == 0:  # no part of the frame could be equalised
            return DemodulatedFrame(samples, figures.length, estimate, variance, recognised=False)
        return DemodulatedFrame(
            samples,
            figures.length,
            PreambleEstimate(
                noise=estimate.noise,
                frequency=figures.frequency,
                mirrored=estimate.mirrored,
                sure=estimate.sure,
            ),
            variance,
            noise=figures.noise,
            frequency=figures.frequency,
            clock=ClockEstimate(figures.clock_error, figures.clock_precision),
            recognised=figures.agreement > self.least_agreement,
            agreement=figures.agreement,
            movement=figures.movement,
        )
