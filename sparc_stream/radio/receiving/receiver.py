"""From the samples of a stream to frames that a decoder accepts.

A `Receiver` marks bad, lost and blanked samples as erased, has a `Deframer` find and demodulate the frames,
and has a `FrameMeter` prepare each of them.

The `Demodulator` block owns the receiver. When a live input pauses near a frame's end, the receiver cannot
know whether the rest will come. It then yields what it has as a *provisional* frame, and yields the frame
again, as *repeated*, if more of it comes.

An *item* is one real or complex sample, of `width` 1 or 2, and a *place* is its index in the stream. An
*erased* sample is unknown, and is marked by NaN. *Notches* list what the interference filter has removed or
*blanked*, that is, set to 0 (interference/notches.py).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Doubles, Floats, read_only
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.base import Channel
from sparc_stream.formats.samples import SampleType
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, NotchLog, pulse_notch
from sparc_stream.radio.margin import NO_MARGIN
from sparc_stream.radio.receiving.bare_floats import RealOrPairedDeframer
from sparc_stream.radio.receiving.deframers import MOST_MISSING, Deframer, DetectedFrame, Marking
from sparc_stream.radio.receiving.marked_deframers import AlignedDeframer, PduDeframer, TagDeframer
from sparc_stream.radio.receiving.measuring import FrameMeter, MeasuredFrame, load_measuring_kernels
from sparc_stream.radio.receiving.preamble_deframer import PreambleDeframer
from sparc_stream.radio.receiving.recent import RecentMeasurements
from sparc_stream.radio.signals import as_signal
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform

# The counts that are reported even while they are 0. `completed_frames` counts the frames whose end never
# came, and was filled with erased samples.
FAULTS = "bad_samples", "cut_frames", "completed_frames", "lock_losses"

_SUREST_LLR = 30  # LLRs are clipped to this size, which is as good as certain
_READ_AHEAD = 32  # frames that are demodulated before the first of them is measured


def load_kernels(waveform: Waveform) -> None:
    """Receive one frame of noise, so that a live stream need not wait for kernels to load or compile."""
    codewords = np.random.default_rng(0).standard_normal((1, waveform.code.length), np.float32)
    [frame] = waveform.modulate(codewords)
    signal = read_only(np.ascontiguousarray(frame, np.complex64 if waveform.width == 2 else np.float32))
    empty_notch = np.array([pulse_notch(0, 0)])  # with a notch, the kernel for notched cells is loaded too
    # Demodulating comes first, since its large kernel may be compiled by another process.
    demodulated = waveform.demodulate(signal, 0, PreambleEstimate(), empty_notch)
    if waveform.preamble_length:
        waveform.search(signal, 0, waveform.preamble_length)
        waveform.confirm(signal, 0, PreambleEstimate())
        searcher_for_several_codes = waveform.searchers([waveform, waveform])[-1]
        searcher_for_several_codes.search(signal, 0, waveform.preamble_length)
    load_measuring_kernels(DetectedFrame(waveform, demodulated, signal, place=0))


def _deframer_for(waveforms: Sequence[Waveform], marking: Marking, faults: FaultLog) -> Deframer:
    """The deframer for this framing. With both real and complex waveforms, it takes floats of either kind."""
    if marking.framing == "preamble":
        real = [waveform for waveform in waveforms if waveform.width == 1]
        paired = [waveform for waveform in waveforms if waveform.width == 2]
        if real and paired:
            return RealOrPairedDeframer(PreambleDeframer(real, faults), PreambleDeframer(paired, faults))
        return PreambleDeframer(waveforms, faults)
    [waveform] = waveforms
    if marking.framing == "tag":
        return TagDeframer(waveform, faults, marking.gain, marking.tag_key)
    if marking.framing == "pdu":
        return PduDeframer(waveform, faults, marking.gain)
    return AlignedDeframer(waveform, faults, marking.gain)


def _read_ahead(frames: Iterator[DetectedFrame]) -> Iterator[DetectedFrame]:
    """Yield the same frames, but find them a batch at a time.

    Demodulating a batch and then measuring it keeps the processor's caches warmer than alternating does.
    """
    while batch := list(islice(frames, _READ_AHEAD)):
        yield from batch


class Receiver:
    """Finds and demodulates frames of any of `waveforms`, and mends samples that the channel cannot put out.

    Chunks hold float32 or complex64. `kind` is the type that the samples were stored as, and has set their
    scale.
    """

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        channel: Channel,
        kind: SampleType,
        marking: Marking,
        faults: FaultLog,
    ) -> None:
        self.frame_count = 0
        self._notches = NotchLog()
        self.deframer = _deframer_for(waveforms, marking, faults)
        self.deframer.notches_within = self._notches.within
        self._meter = FrameMeter(channel, kind)
        self._kind = kind
        self._faults = faults
        self._carries_llrs = channel._gives_llrs and not any(waveform.bounded for waveform in waveforms)
        self._items_fed = 0
        self._next_offset: int | None = None  # the next chunk's offset, if nothing is lost before it
        self._provisional: DetectedFrame | None = None  # the last frame, if its end may yet come

    def feed(self, chunk: Chunk, notches: Doubles = NO_NOTCHES) -> Iterator[MeasuredFrame]:
        """Yield the frames that this chunk completes. The places of the `notches` count from its start."""
        if chunk.after_gap:
            yield from self._cross_gap(chunk)
        self._next_offset = chunk.offset + len(chunk.items)
        signal = as_signal(self._with_bad_values_erased(chunk.items.view(np.float32)), self._kind.width)
        self._notches.forget_before(self.deframer.passed)
        signal = self._notches.add(notches, signal, self._items_fed)
        self._items_fed += len(signal)
        yield from self._measure_each(self.deframer.feed(replace(chunk, items=signal)))

    def pause(self) -> Iterator[MeasuredFrame]:
        """Yield a nearly whole frame as a provisional one, when the stream has gone quiet.

        The frame's last items may still be in some block's filter.
        """
        return self._measure_each(self.deframer.flush(), stream_may_go_on=True)

    def flush(self) -> Iterator[MeasuredFrame]:
        """Yield a nearly whole frame with its end erased, when the stream breaks or ends."""
        return self._measure_each(self.deframer.flush())

    def erased_frame(self, waveform: Waveform) -> MeasuredFrame:
        return self._meter.erased_frame(waveform)

    def figures(self, sample_rate: float | None = None) -> dict[str, Any]:
        return {"locked": self.deframer.locked, **self._meter.figures(sample_rate)}

    @staticmethod
    def no_figures() -> dict[str, Any]:
        """The figures of a receiver that has had no samples."""
        return {"locked": False, **RecentMeasurements().figures(), **NO_MARGIN}

    def _cross_gap(self, chunk: Chunk) -> Iterator[MeasuredFrame]:
        """Fill a short gap of known length with erased samples, so that the rest of the frame stays aligned.

        Any other gap breaks the stream.
        """
        lost = 0 if self._next_offset is None else chunk.offset - self._next_offset
        if 0 < lost <= self.deframer.frame_length * MOST_MISSING:
            erased = as_signal(np.full(lost * self._kind.width, np.nan, np.float32), self._kind.width)
            self._items_fed += lost
            yield from self._measure_each(self.deframer.feed(Chunk(erased, chunk.offset - lost)))
        else:
            yield from self.flush()
            self.deframer.interrupt("a gap in the stream")

    def _with_bad_values_erased(self, values: Floats) -> Floats:
        if self._carries_llrs:
            values = values.clip(-_SUREST_LLR, _SUREST_LLR)  # an infinite LLR is valid
        valid = np.isfinite(values)
        if valid.all():
            return values
        cause = f"some samples are not valid {self._kind.name} values, or not finite; they count as erased"
        self._faults.count("bad_samples", cause, int(np.count_nonzero(~valid)))
        return np.where(valid, values, np.float32(np.nan))

    def _measure_each(
        self, frames: Iterator[DetectedFrame], stream_may_go_on: bool = False
    ) -> Iterator[MeasuredFrame]:
        for detected in _read_ahead(frames):
            repeated = False
            if self._provisional and self._provisional.place == detected.place:
                if self._provisional.missing == detected.missing:
                    continue  # no more of the frame has come since it was last yielded
                repeated = True
            provisional = stream_may_go_on and detected.missing > 0
            self._provisional = detected if provisional else None
            if not repeated:
                self.frame_count += 1
                if detected.missing and not provisional:
                    self._faults.counts["completed_frames"] += 1
            yield self._meter.measure(detected, provisional, repeated)
