"""Preparing each detected frame for a decoder, and recording what it shows about the link.

A `Receiver` passes every frame through its `FrameMeter`. The meter turns the demodulated values into what the
stated channel would put out, gathers the evidence for diagnosing a failure, and updates the link's figures.

An *item* is one real or complex sample, and a *value* is one real number of it. *Noise* is a linear variance
against a signal of unit power, and so equals 1/SNR. An *erased* sample is unknown, and is marked by NaN. A
frame's *meta* is the dictionary that travels with it to later blocks.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.channels.base import Channel
from sparc_stream.formats.samples import SampleType
from sparc_stream.kernels.receiver import statistics
from sparc_stream.radio.diagnosis.evidence import OPENING_VALUES, FrameEvidence, type_fields
from sparc_stream.radio.margin import NO_MARGIN, margin_figures
from sparc_stream.radio.receiving.deframers import DetectedFrame
from sparc_stream.radio.receiving.frame_statistics import (
    NoiseMeans,
    clipped_share,
    count_nans,
    flatness,
    noise_means,
    snr_db_of,
)
from sparc_stream.radio.receiving.recent import RecentMeasurements
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, Waveform

_OUTLIER = 8.0  # a sample beyond this many times the frame's rms is taken for an impulse, and is clipped
_FEWEST_VALUES = 32  # fewer values than this cannot show clipping
_HUGE = 1e30  # safely within the range of float32


class MeasuredFrame(NamedTuple):
    """A frame as a decoder takes it, with what a sink needs to explain a failure."""

    waveform: Waveform
    samples: Floats  # (M,) the received codeword
    meta: Mapping[str, Any]
    evidence: FrameEvidence
    opening: Floats  # the frame's first values, as they were received
    detected: DetectedFrame | None = None  # None if this stands in for a frame that was missed
    provisional: bool = False  # whether the input paused before the frame's end, which may yet come
    repeated: bool = False  # whether this is the last provisional frame again, with more of its samples


class FrameMeter:
    """Measures the frames of one stream, whose samples were stored as `kind`."""

    def __init__(self, channel: Channel, kind: SampleType) -> None:
        self._channel = channel
        self._kind = kind
        self._type_fields = type_fields(kind)
        self._recent = RecentMeasurements()
        self._last_waveform: Waveform | None = None

    def measure(self, detected: DetectedFrame, provisional: bool, repeated: bool) -> MeasuredFrame:
        waveform = detected.waveform
        demodulated = self._with_true_noise(detected.demodulated)
        means = noise_means(demodulated)
        evidence = self._evidence(detected, demodulated.noise, means)

        reported_noise = demodulated.noise
        # Known symbols have a constant magnitude and pass a limiter unharmed, so their noise would mislead.
        if reported_noise is not None and not (evidence.is_ofdm or evidence.signs) and _is_limited(detected):
            reported_noise = None
        if waveform is not self._last_waveform:
            self._recent.forget()
        self._last_waveform = waveform
        self._recent.add(demodulated, reported_noise, means.equivalent)

        samples, meta = self._for_decoder(waveform, demodulated, reported_noise)
        opening = _opening(waveform, detected.items.view(np.float32))
        return MeasuredFrame(waveform, samples, meta, evidence, opening, detected, provisional, repeated)

    def erased_frame(self, waveform: Waveform) -> MeasuredFrame:
        """A stand-in for a frame that is known to have been sent, and was not found."""
        erased = DemodulatedFrame(np.full(waveform.code.length, np.nan), 0, PreambleEstimate())
        samples, meta = self._for_decoder(waveform, erased, None)
        opening = _opening(waveform, np.empty(0, np.float32))
        return MeasuredFrame(waveform, samples, meta, FrameEvidence(), opening)

    def figures(self, sample_rate: float | None) -> dict[str, Any]:
        """The recent frames' averages, and the link's margin."""
        figures = self._recent.figures(sample_rate)
        noise = figures["noise_variance"]
        if self._last_waveform is None or noise is None:
            return figures | NO_MARGIN
        equivalent_db = snr_db_of(figures["equivalent_noise_variance"])
        code = self._last_waveform.code
        return figures | margin_figures(code, self._channel.binary_input, snr_db_of(noise), equivalent_db)

    def _with_true_noise(self, frame: DemodulatedFrame) -> DemodulatedFrame:
        """Correct the waveform's figure for the noise with what is known of the channel and the samples."""
        if not self._channel._adds_gaussian_noise:
            return frame._replace(noise=None)
        # `unit` is the stored value that stands for 1, so one step of the integers is 1/unit.
        stored_as_integers = self._kind.full_scale > 1
        if stored_as_integers and frame.variance is None and frame.noise is not None:
            # The noise was measured on a preamble of ±1, which may have escaped the rounding to integers.
            rounding_noise = (self._kind.unit * abs(frame.estimate.gain)) ** -2 / 12  # step²/12, at unit gain
            return frame._replace(noise=max(frame.noise, rounding_noise))
        return frame

    def _evidence(self, detected: DetectedFrame, noise: float | None, means: NoiseMeans) -> FrameEvidence:
        waveform = detected.waveform
        estimate = detected.demodulated.estimate
        log_gain_ratio = cmath.log(estimate.gain_ratio) if estimate.gain_ratio else 0j
        erased_share = count_nans(detected.items.view(np.float32)) / (waveform.length * waveform.width)
        return FrameEvidence(
            detected=True,
            width=waveform.width,
            preamble_length=waveform.preamble_length,
            has_pilots=waveform.tracks_channel,
            is_ofdm=waveform.occupancy < 1,
            signs=waveform.code._sends_signs(self._channel.binary_input),
            llrs=self._channel._gives_llrs,
            gaussian_noise=self._channel._adds_gaussian_noise,
            noise=math.nan if noise is None else noise,
            equivalent_noise=math.nan if noise is None else means.equivalent,
            harmonic_noise=means.harmonic,
            damaged=detected.damaged,
            gain=abs(estimate.gain),
            gain_step=log_gain_ratio.real,
            phase_step=log_gain_ratio.imag,
            mirrored=estimate.mirrored,
            movement=detected.demodulated.movement,
            missing=detected.missing,
            slip=detected.slip,
            deepest_fade=_deepest_fade(detected),
            removed_share=detected.notched_share + erased_share,
            **self._type_fields,
        )

    def _for_decoder(
        self, waveform: Waveform, frame: DemodulatedFrame, reported_noise: float | None
    ) -> tuple[Floats, dict[str, Any]]:
        """The frame's samples, as values that the stated channel can put out, and the frame's meta."""
        samples = _without_outliers(frame)
        variance = frame.variance
        if count_nans(samples) or not self._channel._takes_equalised_samples:
            gain = abs(frame.estimate.gain) if waveform.preamble_length else 1
            samples, variance = self._channel._from_receiver(samples, variance, gain)
        if samples.dtype != np.float32:
            samples = samples.clip(-_HUGE, _HUGE).astype(np.float32)

        meta: dict[str, Any] = {
            "snr_db": math.nan if reported_noise is None else snr_db_of(reported_noise),
            "frequency_offset": math.nan if frame.frequency is None else frame.frequency,
        }
        if variance is not None:
            if variance.dtype != np.float32:
                variance = np.where(variance > _HUGE, np.inf, variance).astype(np.float32)
            meta["noise_variance"] = variance
        return samples, meta


def load_measuring_kernels(detected: DetectedFrame) -> None:
    """Call each kernel that `FrameMeter` uses, so that all are loaded. Any frame will do."""
    _is_limited(detected)
    _deepest_fade(detected)
    noise_means(detected.demodulated)
    count_nans(detected.items.view(np.float32))


def _opening(waveform: Waveform, values: Floats) -> Floats:
    """The frame's first values, padded with zeros so that every frame of a waveform has the same number."""
    size = min(OPENING_VALUES, waveform.length * waveform.width)
    if len(values) < size:
        return np.pad(values, (0, size - len(values)))
    return values[:size]


def _deepest_fade(detected: DetectedFrame) -> float:
    if not detected.waveform.tracks_channel:
        return math.nan
    return statistics.deepest_fade(detected.items, detected.waveform.preamble_length)


def _is_limited(detected: DetectedFrame) -> bool:
    """Whether the frame's peaks have been clipped or flattened enough to matter beside its noise."""
    body = detected.items[detected.waveform.preamble_length :].view(np.float32)
    if len(body) < _FEWEST_VALUES:
        return False
    noise = detected.demodulated.noise
    # Clipping a share p of a Gaussian signal distorts it with a power of about p/3. So the share
    # below is that at which the distortion reaches about a ninth of the noise.
    harmful_share = 0 if noise is None else noise / 3
    return clipped_share(body) > harmful_share or flatness(body, detected.waveform.width) > 0


def _without_outliers(frame: DemodulatedFrame) -> Array:
    """Clip impulses, unless the samples have variances of their own to mark them."""
    if frame.variance is not None or frame.noise is None:
        return frame.samples
    limit = _OUTLIER * (1 + frame.noise) ** 0.5
    return frame.samples.clip(-limit, limit)
