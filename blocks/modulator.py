"""The block that turns codewords into a radio's IQ samples.

A `Transmitter`, from `sparc_stream.radio.waveforms`, makes the samples. This block joins each frame with its
lead-in and tail as one row, and records in the row's meta where the frame lies.
"""

from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, require
from sparc_stream.base.checks import optional_positive
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import (
    FRAMED,
    IQ,
    LEVEL,
    OCCUPANCY,
    PLACE,
    FramePlace,
    burst_ends,
    samples_of,
)
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.radio.waveforms.framing import layout_named, valid_framing
from sparc_stream.radio.waveforms.peaks import Peak
from sparc_stream.radio.waveforms.transmitter import Transmitter, note_clipping
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames


def _runs_of_one_length(rows: list[Array], most: int) -> Iterator[slice]:
    """Cut the rows into runs that can be stacked, each of up to `most` rows."""
    for _, indices in groupby(range(len(rows)), key=lambda index: len(rows[index])):
        while run := list(islice(indices, most)):
            yield slice(run[0], run[-1] + 1)


class Modulator(Block):
    """Put each codeword in a frame of a waveform. In: samples. Out: iq, as complex64.

    Each frame comes out as one row, and the rows, end to end, are the whole signal. A burst is a series of
    frames with no pause. Its first row also holds the lead-in, and the tail follows its last frame. Each
    row's meta says where its frame lies, so that a `Demodulator` can give the frame its sequence number back.

    Args:
        code: The code.
        waveform: "ofdm", "pilots" or "plain".
        amplitude: The rms of I and of Q, as a share of full scale. The default is 0.2, or 1 for "plain".
        lead_in: The length of the filler before each burst, in samples. A receiver's loops settle on the
            filler. The default is 1024 for "ofdm", 2048 for "pilots" and 0 for "plain".
        tail: The number of zero samples after each burst, which push the burst's end through filters and
            buffers. The default is 1024, or 0 for "plain".
        signal_rate: The waveform's sample rate in hertz, which the output's port states to downstream blocks.
        framing: How a "plain" frame is marked: "preamble", or by an `IqSink` with "tag", "pdu" or "aligned".
        real: Whether "plain" puts out real samples, as float32.
        peak: For "ofdm", a limit on the peak-to-average power, from 3 to 9 dB; or "auto" for the best one
            for the code. The spectrum is then filtered too, and by default the peaks reach full scale.

    Example:
        >>> modulator = Modulator(SparcCode(64, 16, 0.5), "ofdm", lead_in=0)
        >>> [row] = modulator.work(Frames(np.ones((1, 512)), sequence=[0]))
        >>> row.data.shape, row.data.dtype
        ((1, 828), dtype('complex64'))
    """

    def __init__(
        self,
        code: SparcCode,
        waveform: str,
        *,
        amplitude: float | None = None,
        lead_in: int | None = None,
        tail: int | None = None,
        signal_rate: float | None = None,
        framing: str = "preamble",
        real: bool = False,
        peak: Peak = None,
    ) -> None:
        rate = optional_positive("signal_rate", signal_rate)
        self.input = samples_of(code)
        self.output = Port(IQ, sample_rate=rate)
        width = 1 if real else 2  # the numbers in each sample
        self._waveform = layout_named(waveform).of(code, width, valid_framing(framing))
        if (lead_in or tail) and framing in ("aligned", "pdu"):
            raise InputError(f"with {framing} framing, a lead-in or a tail would be taken for frames")
        # Users who call `work` themselves expect one row in each batch. `back_end` raises this, for speed.
        self._rows_at_once = 1
        self._amplitude = amplitude
        self._lead_in = lead_in
        self._tail = tail
        self._peak = peak
        self.start()  # makes the Transmitter, which checks the four settings above

    def start(self) -> None:
        self._transmitter = Transmitter(
            self._waveform, self._amplitude, self._lead_in, self._tail, self._peak
        )
        self._faults = FaultLog("clipped_samples")
        self._last_row: Frames | None = None
        self._frame_count = 0
        self._sample_count = 0

    def work(self, frames: Frames) -> Iterator[Frames]:
        require("samples", frames.data, np.isfinite(frames.data), "finite")
        rows = []
        places = []
        sent = self._transmitter.send(frames.data, burst_ends(frames))
        for number, (lead_in, frame, tail) in zip(frames.sequence.tolist(), sent, strict=True):
            row = np.concatenate([lead_in, frame, tail]) if len(lead_in) or len(tail) else frame
            start = self._sample_count + len(lead_in) + self._transmitter.delay
            places.append(FramePlace(self._frame_count, number, start, len(frame), len(lead_in), len(row)))
            rows.append(row)
            self._frame_count += 1
            self._sample_count += len(row)
        note_clipping(self._faults, self._transmitter.clipped, self._sample_count)
        for part in _runs_of_one_length(rows, self._rows_at_once):
            yield self._batch(frames[part], rows[part], places[part])

    def _batch(self, frames: Frames, rows: list[Array], places: list[FramePlace]) -> Frames:
        meta = {
            FRAMED: np.full(len(rows), True),
            LEVEL: np.full(len(rows), self._transmitter.amplitude),
            OCCUPANCY: np.full(len(rows), self._waveform.occupancy),
            PLACE: np.array(places),
        }
        batch = frames.with_data(np.stack(rows), **meta)
        self._last_row = batch[-1:]
        return batch

    def finish(self) -> Frames | None:
        """Put out the tail as a row of its own, unless the last frame already ended its burst."""
        tail = self._transmitter.end_burst()
        if self._last_row and len(tail):
            return self._last_row.with_data(tail[None], **{FRAMED: [False]})
        return None

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest}
