"""From the samples of a stream to frames that a decoder accepts."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats, read_only
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.base import Channel
from sparc_stream.formats.samples import SampleType
from sparc_stream.io.base import Chunk
from sparc_stream.kernels.receiver.statistics import deepest_fade
from sparc_stream.radio.diagnosis.evidence import OPENING_VALUES, FrameEvidence, type_fields
from sparc_stream.radio.interference.notches import NO_NOTCHES, NotchLog, blanked
from sparc_stream.radio.margin import NO_MARGIN, margin_figures
from sparc_stream.radio.receiving.bare_floats import RealOrPairedDeframer
from sparc_stream.radio.receiving.deframers import (
    MOST_MISSING,
    AlignedDeframer,
    Deframer,
    DetectedFrame,
    Marking,
    PduDeframer,
    PreambleDeframer,
    TagDeframer,
)
from sparc_stream.radio.receiving.readings import (
    NoiseMeans,
    RecentMeasurements,
    clipped_share,
    count_nans,
    decibels,
    flatness,
    noise_means,
)
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, Waveform
from sparc_stream.radio.waveforms.plain_preamble import as_signal

FAULTS = "bad_samples", "cut_frames", "completed_frames", "lock_losses"

_OUTLIER = 8.0  # times a frame's typical amplitude, beyond which a sample is clipped
_SUREST_LLR = 30  # as good as certain
_FEWEST_VALUES = 32  # that can show clipping
_AHEAD = 32  # frames that are demodulated before the first of them is measured


class MeasuredFrame(NamedTuple):
    waveform: Waveform
    samples: Floats  # (M,)
    meta: dict[str, Any]
    evidence: FrameEvidence
    opening: Floats
    found: DetectedFrame | None = None  # or it stands in for a frame that was missed
    provisional: bool = False  # whether it lacks an end that may yet come
    again: bool = False  # whether it is the last, provisional frame once more, with more of its samples


def load_kernels(waveform: Waveform) -> None:
    """Receive one frame of noise, so that a live stream need not wait for kernels to load or compile."""
    code = waveform.code
    frame = waveform.modulate(np.random.default_rng(0).standard_normal((1, code.length), np.float32))[0]
    signal = read_only(np.ascontiguousarray(frame, np.complex64 if waveform.width == 2 else np.float32))
    empty_notch = np.array([blanked(0, 0)])
    reception = waveform.demodulate(
        signal, 0, PreambleEstimate(), empty_notch
    )  # first: another process may compile this
    if waveform.head:
        waveform.search(signal, 0, waveform.head)
        waveform.confirm(signal, 0, PreambleEstimate())
        two_codes = [waveform, waveform]  # several codes may have a search of their own
        waveform.searchers(two_codes)[-1].search(signal, 0, waveform.head)
    found = DetectedFrame(waveform, reception, signal, 0)
    _is_limited(found)
    _deepest_fade(found)
    noise_means(reception)
    count_nans(signal.view(np.float32))


def _deframer_for(waveforms: Sequence[Waveform], marking: Marking, faults: FaultLog) -> Deframer:
    """If some of the waveforms are real and some complex, the deframer takes floats that may be either."""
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
    """The same frames, found a batch at a time: two loops keep the caches warmer than one."""
    while batch := list(islice(frames, _AHEAD)):
        yield from batch


class Receiver:
    """Finds and demodulates frames of any of `waveforms`, and mends samples that the channel cannot put out.

    Chunks hold float32 or complex64 in the units of `kind`, the type that they were stored as.
    """

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        channel: Channel,
        kind: SampleType,
        marking: Marking,
        faults: FaultLog,
    ) -> None:
        self.frames = 0
        self.deframer = _deframer_for(waveforms, marking, faults)
        self._notches = NotchLog()
        self._fed = 0  # items
        self.deframer.notches_within = self._notches.within
        self._channel = channel
        self._kind = kind
        self._type_fields = type_fields(kind)
        self._faults = faults
        self._readings = RecentMeasurements()
        self._waveform: Waveform | None = None  # of the last frame
        self._carries_llrs = channel._gives_llrs and not any(waveform.bounded for waveform in waveforms)
        self._next_offset: int | None = None  # that a chunk has if nothing is lost before it
        self._provisional: DetectedFrame | None = None

    def feed(self, chunk: Chunk, notches: Doubles = NO_NOTCHES) -> Iterator[MeasuredFrame]:
        """The frames that this chunk completes. The places of the `notches` count from its start."""
        if chunk.after_gap:
            yield from self._bridge_gap(chunk)
        self._next_offset = chunk.offset + len(chunk.items)
        signal = as_signal(self._finite(chunk.items.view(np.float32)), self._kind.width)
        self._notches.forget_before(self.deframer.passed)
        signal = self._notches.add(notches, signal, self._fed)
        self._fed += len(signal)
        yield from self._received(self.deframer.feed(replace(chunk, items=signal)))

    def pause(self) -> Iterator[MeasuredFrame]:
        """The stream has gone quiet, perhaps with a frame's last items still in some block's filter."""
        return self._received(self.deframer.flush(), may_go_on=True)

    def flush(self) -> Iterator[MeasuredFrame]:
        """The stream breaks or ends here. The frame that has begun is given, if nearly all of it has come."""
        return self._received(self.deframer.flush())

    def erased(self, waveform: Waveform) -> MeasuredFrame:
        """What stands in for a frame that is known to have been sent, and was not found."""
        nothing = DemodulatedFrame(np.full(waveform.code.length, np.nan), 0, PreambleEstimate())
        return self._frame(waveform, nothing, None, FrameEvidence(), np.empty(0, np.float32))

    def figures(self, sample_rate: float | None = None) -> dict[str, Any]:
        figures = self._readings.figures(sample_rate)
        noises = figures["noise_variance"], figures["equivalent_noise_variance"]
        margin = NO_MARGIN
        if self._waveform and None not in noises:
            margin = margin_figures(self._waveform.code, self._channel.binary_input, *map(decibels, noises))
        return {"locked": self.deframer.locked, **figures, **margin}

    @staticmethod
    def no_figures() -> dict[str, Any]:
        """Those of a receiver that has had no samples."""
        return {"locked": False, **RecentMeasurements().figures(), **NO_MARGIN}

    def _bridge_gap(self, chunk: Chunk) -> Iterator[MeasuredFrame]:
        lost = 0 if self._next_offset is None else chunk.offset - self._next_offset
        if 0 < lost <= self.deframer.frame_length * MOST_MISSING:
            # Erased samples keep the rest of the frame in its place.
            erased = as_signal(np.full(lost * self._kind.width, np.nan, np.float32), self._kind.width)
            self._fed += lost
            yield from self._received(self.deframer.feed(Chunk(erased, chunk.offset - lost)))
        else:
            yield from self.flush()
            self.deframer.interrupt("a gap in the stream")

    def _finite(self, samples: Floats) -> Floats:
        """From here on, NaN marks an erased sample."""
        if self._carries_llrs:
            samples = samples.clip(-_SUREST_LLR, _SUREST_LLR)
        valid = np.isfinite(samples)
        if valid.all():
            return samples
        cause = f"some samples are not valid {self._kind.name} values, or not finite; they count as erased"
        self._faults.count("bad_samples", cause, int(np.count_nonzero(~valid)))
        return np.where(valid, samples, np.float32(np.nan))

    def _received(self, frames: Iterator[DetectedFrame], may_go_on: bool = False) -> Iterator[MeasuredFrame]:
        for found in _read_ahead(frames):
            earlier = self._provisional
            again = earlier is not None and earlier.place == found.place
            if earlier and again and earlier.missing == found.missing:
                continue  # nothing has come since
            provisional = may_go_on and found.missing > 0
            self._provisional = found if provisional else None
            if not again:
                self.frames += 1
            if found.missing and not (provisional or again):
                self._faults.counts["completed_frames"] += 1
            yield self._measured(found)._replace(found=found, provisional=provisional, again=again)

    def _measured(self, found: DetectedFrame) -> MeasuredFrame:
        reception, kind = found.reception, self._kind
        if not self._channel._adds_gaussian_noise:
            reception = replace(reception, noise=None)
        elif reception.variance is None and reception.noise is not None and kind.full_scale > 1:
            rounding = (kind.unit * abs(reception.fit.gain)) ** -2 / 12  # which ±1 may escape
            reception = replace(reception, noise=max(reception.noise, rounding))
        means = noise_means(reception)
        equivalent = None if reception.noise is None else means.equivalent
        evidence = self._evidence(found, reception.noise, means)
        measured = reception
        if equivalent is not None and not (evidence.spreads or evidence.signs) and _is_limited(found):
            measured = replace(reception, noise=None)  # known symbols of one size pass a limiter unharmed
        if found.waveform is not self._waveform:
            self._readings.forget()
        self._waveform = found.waveform
        self._readings.add(measured, equivalent)
        return self._frame(found.waveform, reception, measured.noise, evidence, found.items.view(np.float32))

    def _evidence(self, found: DetectedFrame, noise: float | None, means: NoiseMeans) -> FrameEvidence:
        waveform, reception, channel = found.waveform, found.reception, self._channel
        step = cmath.log(reception.fit.step or 1)
        erased = count_nans(found.items.view(np.float32)) / (waveform.length * waveform.width)
        return FrameEvidence(
            found=True,
            width=waveform.width,
            head=waveform.head,
            tracked=waveform.tracks_channel,
            spreads=waveform.occupancy < 1,
            signs=waveform.code._sends_signs(channel.binary_input),
            llrs=channel._gives_llrs,
            gaussian_noise=channel._adds_gaussian_noise,
            noise=math.nan if noise is None else noise,
            equivalent_noise=math.nan if noise is None else means.equivalent,
            harmonic_noise=means.harmonic,
            damaged=found.damaged,
            gain=abs(reception.fit.gain),
            gain_step=step.real,
            phase_step=step.imag,
            mirrored=reception.fit.mirrored,
            movement=reception.movement,
            missing=found.missing,
            slip=found.slip,
            fade=_deepest_fade(found),
            hit=found.notched + erased,
            **self._type_fields,
        )

    def _frame(
        self,
        waveform: Waveform,
        reception: DemodulatedFrame,
        noise: float | None,
        evidence: FrameEvidence,
        values: Floats,
    ) -> MeasuredFrame:
        meta: dict[str, Any] = {
            "snr_db": math.nan if noise is None else decibels(noise),
            "frequency_offset": math.nan if reception.frequency is None else reception.frequency,
        }
        gain = abs(reception.fit.gain) if waveform.head else 1
        samples = _without_outliers(reception)
        variance = reception.variance
        if count_nans(samples) or not self._channel._takes_equalised_samples:
            samples, variance = self._channel._from_receiver(samples, variance, gain)
        if samples.dtype != np.float32:
            samples = samples.clip(-1e30, 1e30).astype(np.float32)
        if variance is not None and variance.dtype != np.float32:
            variance = np.where(variance > 1e30, np.inf, variance).astype(np.float32)
        if variance is not None:
            meta["noise_variance"] = variance
        size = min(OPENING_VALUES, waveform.length * waveform.width)
        opening = values[:size] if len(values) >= size else np.pad(values, (0, size - len(values)))
        return MeasuredFrame(waveform, samples, meta, evidence, opening)


def _deepest_fade(found: DetectedFrame) -> float:
    waveform = found.waveform
    return deepest_fade(found.items, waveform.head) if waveform.tracks_channel else math.nan


def _is_limited(found: DetectedFrame) -> bool:
    body = found.items[found.waveform.head :].view(np.float32)
    if len(body) < _FEWEST_VALUES:
        return False
    harmful = (found.reception.noise or 0) / 3
    return clipped_share(body) > harmful or flatness(body, found.waveform.width) > 0


def _without_outliers(reception: DemodulatedFrame) -> Array:
    """Where no variance can mark an impulse, it is clipped."""
    if reception.variance is not None or reception.noise is None:
        return reception.samples
    limit = _OUTLIER * (1 + reception.noise) ** 0.5
    return reception.samples.clip(-limit, limit)
