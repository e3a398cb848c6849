"""Gives a receiver's frames their sequence numbers, and stacks them into batches, for the `Demodulator`.

In a simulated link, the meta of a `Modulator`'s rows *announces* each frame: it gives the frame's number and
its *place*, which is the index of its first sample in the stream. `radio.receiving.numbering` matches the
frames that are found with the announcements. An *erased* frame has no information in any of its samples.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import (
    AIRTIME,
    CODE,
    EVIDENCE,
    IQ_META_NAMES,
    OPENING,
    PLACE,
    PROVISIONAL,
    FramePlace,
    row_value,
)
from sparc_stream.radio.receiving.measuring import MeasuredFrame
from sparc_stream.radio.receiving.numbering import Numbering, SentFrame
from sparc_stream.radio.receiving.receiver import Receiver
from sparc_stream.radio.waveforms.base import Waveform
from sparc_stream.runtime.frames import Frames

_FRAMES_AT_ONCE = 64
_LARGEST_STRETCH = 0.002  # a simulated clock error may change a row's length by up to this share


class NumberedFrame(NamedTuple):
    number: int
    measured: MeasuredFrame
    inherited_meta: Mapping[str, Any]  # the meta that the frame takes over from its rows of iq


class FrameNumberer:
    """Numbers the frames of one receiver from 0, in the order that they are found.

    Announced frames get the sender's numbers and meta instead, and an erased frame replaces each announced
    frame that is missed. That frame has the waveform of the latest frame found, or else `default_waveform`.
    `on_frame` is called for each new frame that the receiver finds.
    """

    def __init__(
        self, receiver: Receiver, default_waveform: Waveform, faults: FaultLog, on_frame: Callable[[], None]
    ) -> None:
        self.latest: NumberedFrame | None = None
        self.counts_by_code: Counter[int] = Counter()  # the frames found, by their code's fingerprint
        self._receiver = receiver
        self._default_waveform = default_waveform
        self._faults = faults
        self._on_frame = on_frame
        self._numbering = Numbering()
        self._row_meta: dict[str, Any] = {}  # the meta for frames that are not announced
        self._last_place: FramePlace | None = None
        self._dropped_samples = 0  # those of the sender's rows that a block has dropped whole

    def note_row(self, row: Frames) -> None:
        """Take what the meta of a row of iq says about the frames in it."""
        if PLACE in row.meta:
            place = FramePlace(*row_value(row, PLACE))
            frame_meta = {name: values[0] for name, values in row.meta.items() if name not in IQ_META_NAMES}
            self._note_dropped_rows(place, row.data.shape[1])
            start = place.start - self._dropped_samples
            self._numbering.announce(
                SentFrame(place.ordinal, place.number, start, place.length, place.lead_in, frame_meta)
            )
        elif "born" in row.meta:  # the time from which a frame's latency is measured
            self._row_meta = {"born": row.meta["born"][0]}

    def _note_dropped_rows(self, place: FramePlace, row_length: int) -> None:
        """Count the samples of any rows that are missing before this one, since later frames come earlier.

        Announcements are also lost when a block joins rows, and then no samples are missing. But in that
        case the rows no longer have the length that the `Modulator` gave them.
        """
        last = self._last_place
        self._last_place = place
        if last is None or place.ordinal <= last.ordinal + 1:
            return
        if math.isclose(row_length, place.row_length, rel_tol=_LARGEST_STRETCH):
            end_of_last_row = last.start - last.lead_in + last.row_length
            self._dropped_samples += place.start - place.lead_in - end_of_last_row

    def numbered(self, frames: Iterable[MeasuredFrame]) -> Iterator[NumberedFrame]:
        """Number each frame that was found, and yield before it any announced frames that were missed."""
        for measured in frames:
            if measured.repeated and self.latest:  # a later version of a provisional frame keeps its number
                yield self.latest._replace(measured=measured)
                continue
            self._on_frame()
            if self._numbering.first is None:  # no frame has been announced
                self.latest = NumberedFrame(self._receiver.frame_count - 1, measured, self._row_meta)
            else:
                assert measured.detected
                self._numbering.measure_delay(measured.detected)
                yield from self.missed_before(measured.detected.place)
                sent = self._numbering.match(measured.detected.place)
                if sent is None:
                    self._faults.count("false_frames", "a frame was found where none was sent")
                    continue
                self.latest = NumberedFrame(sent.number, measured, sent.meta)
            self.counts_by_code[measured.waveform.fingerprint] += 1
            yield self.latest

    def missed_before(self, place: int) -> Iterator[NumberedFrame]:
        return map(self._erased, self._numbering.missed_before(place))

    def missed_at_the_end(self) -> Iterator[NumberedFrame]:
        return map(self._erased, self._numbering.missed_at_the_end())

    def _erased(self, sent: SentFrame) -> NumberedFrame:
        self._faults.counts["undetected_frames"] += 1
        waveform = self.latest.measured.waveform if self.latest else self._default_waveform
        return NumberedFrame(sent.number, self._receiver.erased_frame(waveform), sent.meta)


class OutputRow(NamedTuple):
    """One frame of a `Demodulator`'s output."""

    number: int
    samples: Floats
    meta: dict[str, Any]


def output_row(frame: NumberedFrame, sample_rate: float | None, live: bool) -> OutputRow:
    """Gather a frame's meta. `sample_rate` is in hertz, and `live` says whether the input may pause."""
    measured = frame.measured
    meta = {
        **frame.inherited_meta,
        **measured.meta,
        CODE: measured.waveform.fingerprint,
        EVIDENCE: np.fromiter(measured.evidence, float),
        OPENING: measured.opening,
    }
    if sample_rate:
        meta[AIRTIME] = measured.waveform.length / sample_rate
        meta["frequency_offset_hz"] = meta["frequency_offset"] * sample_rate
    if live:
        meta[PROVISIONAL] = measured.provisional
    return OutputRow(frame.number, measured.samples, meta)


def in_batches(rows: Iterable[OutputRow]) -> Iterator[Frames]:
    """Stack each run of rows that have the same code and the same names in their meta."""
    for _, alike in groupby(rows, key=lambda row: (row.meta[CODE], list(row.meta))):
        while batch := list(islice(alike, _FRAMES_AT_ONCE)):
            numbers, samples, metas = zip(*batch, strict=True)
            columns = {name: np.array([meta[name] for meta in metas]) for name in metas[0]}
            yield Frames(np.stack(samples), numbers, columns)
