"""The block that removes other people's signals from a shared band.

An `Excisor`, from `sparc_stream.radio.interference`, does the filtering. This block feeds it the rows of iq,
and puts the list of what it removed, its *notches*, into the output's meta.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.blocks.support.ports import GAPS, IQ, NOTCHES, SAMPLE_TYPE, iq_rows, row_value, without_meta
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.formats.samples import SAMPLE_TYPES, type_as_numbers
from sparc_stream.monitoring.setup import MeasuresLink
from sparc_stream.radio.interference.excision import Excisor, load_kernels
from sparc_stream.radio.interference.notches import moved
from sparc_stream.radio.receiving.bare_floats import FloatPairs
from sparc_stream.radio.waveforms.framing import WAVEFORMS, layout_named
from sparc_stream.runtime.block import Port
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import PauseAware

_FLOAT32_IN_META = list(type_as_numbers(SAMPLE_TYPES["float32"]))


class InterferenceFilter(PauseAware, MeasuresLink):
    """Remove carriers, narrowband signals, strong neighbours and pulses. In and out: iq.

    Put the filter just before the `Demodulator`, at the signal's own sample rate. It notches out the parts of
    the spectrum that stand far above the rest, and sets the samples of a pulse to 0. The output's meta lists
    what was removed, so that the decoder is told which samples were hit.

    The filter adds no delay: output sample n is input sample n, filtered. While the band is clean, the rows
    pass at once and unchanged.

    Args:
        code: As for the `Demodulator`. Only a burst that is shorter than the shortest frame of these codes is
            taken for a pulse. So naming the code lets the filter blank longer pulses, of up to 1024 samples.
        waveform: As for the `Demodulator`. With None, rows of float32 are taken for interleaved I and Q.
            Any other real rows pass unfiltered.

    Example:
        >>> noise = np.random.default_rng(0).standard_normal(2**15).view(complex)
        >>> carrier = 10 * np.exp(0.5j * np.arange(2**14))
        >>> [row] = InterferenceFilter().work(Frames([noise + carrier], sequence=[0]))
        >>> round(float(np.var(row.data[0, 512:])))
        2
    """

    input = Port(IQ)
    output = Port(IQ)

    def __init__(self, code: Codes = None, waveform: str | None = None) -> None:
        layouts = WAVEFORMS.values() if waveform is None else [layout_named(waveform)]
        codes = CodeBook(code)
        self._shortest_frame = min(
            layout.of(each, width=2, framing="preamble").length for layout in layouts for each in codes
        )
        self._floats_may_be_iq = waveform is None
        self._reset()

    def _reset(self) -> None:
        self._excisor = Excisor(self._shortest_frame)
        self._last_row: Frames | None = None  # the latest input row, whose meta the output takes
        self._pairs = FloatPairs()

    def start(self) -> None:
        self._reset()
        load_kernels()

    def work(self, frames: Frames) -> Iterator[Frames]:
        for row in iq_rows(without_meta(frames, NOTCHES)):
            if not self._can_filter(row):
                yield row
                continue
            # The filter starts afresh after a gap in the stream.
            if self._last_row and row_value(row, GAPS) != row_value(self._last_row, GAPS):
                yield from self._put_out(self._excisor.interrupt())
            self._last_row = row
            [samples] = row.data
            signal = samples if np.iscomplexobj(samples) else self._pairs.to_complex(samples)
            yield from self._put_out(self._excisor.filter(np.ascontiguousarray(signal, np.complex64)))

    def input_paused(self) -> Iterator[Frames]:
        return self._put_out(self._excisor.flush())

    def finish(self) -> Iterator[Frames]:
        return self._put_out(self._excisor.interrupt())

    def _can_filter(self, row: Frames) -> bool:
        if np.iscomplexobj(row.data):
            return True
        stored_as_floats = row_value(row, SAMPLE_TYPE, _FLOAT32_IN_META) == _FLOAT32_IN_META
        return self._floats_may_be_iq and stored_as_floats

    def _put_out(self, samples: Array) -> Iterator[Frames]:
        """Yield any filtered samples, with the type and the meta of the latest input row."""
        if self._last_row is None:
            return
        is_complex = np.iscomplexobj(self._last_row.data)
        if not is_complex:
            samples = self._pairs.to_floats(samples)
        if len(samples):
            # A notch's times must count the row's own items, which are floats if I and Q are interleaved.
            items_per_sample = 1 if is_complex else 2
            notches = moved(self._excisor.take_notches(), 0, scale=items_per_sample)
            meta = {NOTCHES: notches[None]} if len(notches) else {}
            yield self._last_row.with_data(samples[None], **meta)

    def statistics(self) -> dict[str, Any]:
        return self._excisor.figures()
