"""The block that places a signal in a wider band, for sending. tuner.py has its counterpart for receiving.

An `Upconverter`, from `sparc_stream.radio.tuning`, does the resampling and the mixing. This block settles the
rates, clips the peaks, and keeps the rows' meta true.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import optional_positive, positive_number, real_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import (
    ENDS_BURST,
    FRAMED,
    IQ,
    OCCUPANCY,
    SAMPLE_RATE,
    SAMPLE_TYPE,
    SKIPPED,
    TAG,
    iq_rows,
    row_value,
    without_meta,
)
from sparc_stream.radio.resampling import load_resampler
from sparc_stream.radio.tuning import Band, Upconverter
from sparc_stream.radio.waveforms.transmitter import clip_to_unit_circle, note_clipping
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames

_LONGEST_ROW = 2**18  # samples; an input row is cut into pieces that each give about this much output


class TransmitTuner(Block):
    """Resample a signal to a radio's or a sound card's rate, and shift it onto a carrier. In and out: iq.

    The filter is the same as in `Tuner`. Peaks that interpolation takes beyond full scale are clipped, and
    counted.

    Args:
        carrier: The signal's centre in the output's band, in hertz.
        signal_rate: The input's rate in hertz. The default is the rate that the upstream blocks state, or
            else the output's rate.
        sample_rate: The output's rate in hertz.
        real: Whether to put out audio, as float32 with the same rms as the input's I component.

    Example:
        >>> tuner = TransmitTuner(carrier=1500, signal_rate=2400, sample_rate=48_000, real=True)
        >>> [row] = tuner.work(Frames(np.full((1, 1000), 0.5 + 0j), sequence=[0]))
        >>> np.allclose(row.data[0, 3200:3232], 0.5 * np.cos(2 * np.pi * np.arange(32) / 32), atol=1e-3)
        True
    """

    input = Port(IQ)

    def __init__(
        self,
        carrier: float = 0.0,
        signal_rate: float | None = None,
        *,
        sample_rate: float,
        real: bool = False,
    ) -> None:
        self._carrier = real_number("carrier", carrier)
        self._signal_rate = optional_positive("signal_rate", signal_rate)
        self._sample_rate = positive_number("sample_rate", sample_rate)
        self._real = real
        self._port_rate: float | None = None
        self.output = Port(IQ, sample_rate=self._sample_rate)
        if self._signal_rate:
            self._checked_band(None)
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("clipped_samples")
        self._band: Band | None = None
        self._last_row: Frames | None = None  # the latest input row, whose meta the output takes
        self._sample_count = 0
        self._clipped_count = 0

    def output_for(self, incoming: Port) -> Port:
        self._port_rate = incoming.sample_rate
        if self._signal_rate or self._port_rate:
            self._checked_band(self._port_rate)
        return Port(IQ, sample_rate=self._sample_rate)

    def start(self) -> None:
        self._reset()
        load_resampler()

    def _checked_band(self, incoming_rate: float | None) -> Band:
        """Settle the rates, and check that the signal fits. `incoming_rate` is the upstream blocks' rate."""
        if self._signal_rate:
            signal_rate = self._signal_rate
        elif incoming_rate:
            signal_rate = incoming_rate
        else:
            signal_rate = self._sample_rate
        return Band(self._sample_rate, signal_rate, self._carrier, self._real).checked()

    def work(self, frames: Frames) -> Iterator[Frames]:
        for row in iq_rows(frames):
            if self._band is None:
                self._band = self._checked_band(row_value(row, SAMPLE_RATE, self._port_rate))
                self._converter = Upconverter(self._band)
            self._last_row = self._with_output_meta(row, self._band)
            [signal] = row.data.astype(np.complex64, copy=False)
            piece_length = math.ceil(_LONGEST_ROW * self._band.signal_rate / self._band.sample_rate)
            for first in range(0, len(signal), piece_length):
                stop = first + piece_length
                samples = self._converter.convert(signal[first:stop])
                yield from self._put_out(samples, is_last_piece=stop >= len(signal))

    def finish(self) -> Iterator[Frames]:
        if self._last_row:
            yield from self._put_out(self._converter.flush(), is_last_piece=True)

    @staticmethod
    def _with_output_meta(row: Frames, band: Band) -> Frames:
        """The row, with its meta as it will be in the wider band."""
        meta: dict[str, Any] = {}
        if OCCUPANCY in row.meta:
            meta[OCCUPANCY] = row.meta[OCCUPANCY] * band.signal_rate / band.sample_rate
        if FRAMED in row.meta and not band.unchanged:  # rows no longer begin and end with their frames
            meta[FRAMED] = [False]
        return without_meta(row, SAMPLE_RATE, SAMPLE_TYPE, SKIPPED, TAG).with_data(row.data, **meta)

    def _put_out(self, samples: Array, is_last_piece: bool) -> Iterator[Frames]:
        """Clip and yield one piece of the latest row's output. Only a row's last piece can end a burst."""
        assert self._last_row
        samples, clipped = clip_to_unit_circle(samples)
        self._sample_count += len(samples)
        self._clipped_count += clipped
        note_clipping(self._faults, self._clipped_count, self._sample_count)
        meta = {ENDS_BURST: [False]} if ENDS_BURST in self._last_row.meta and not is_last_piece else {}
        if len(samples):
            yield self._last_row.with_data(samples[None], **meta)

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest}
