"""From the items of a stream to frames that a decoder accepts."""

import functools
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, cast

import numpy as np

from sparc_stream.base.arrays import Array, Floats, read_only
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise, Llr, Rayleigh
from sparc_stream.codes.code import SparcCode
from sparc_stream.decoders.amp import GampDecoder, decoder_named, suited_decoder
from sparc_stream.edges.base import Chunk
from sparc_stream.errors import InputError, RateWarning
from sparc_stream.formats.samples import SampleType
from sparc_stream.radio.deframers import Found, deframer_for
from sparc_stream.radio.diagnosis import diagnose
from sparc_stream.radio.notes import LIMITED, Note, Symptom
from sparc_stream.radio.preamble import as_signal
from sparc_stream.radio.readings import Readings, decibels, equivalent_noise
from sparc_stream.radio.symptoms import SymptomFinder
from sparc_stream.radio.waveform import Fit, Reception, Waveform

FAULTS = "bad_samples", "cut_frames", "completed_frames", "lock_losses"

_NO_FRAME = "samples are arriving but no frame is found"
_OUTLIER = 8.0  # times a frame's typical amplitude, beyond which a sample is clipped
_MOST_EVIDENCE = 2**21  # bytes that a diagnosis looks at
_MOST_MISSING = 1 / 8  # of a frame, at its end
_AHEAD = 32  # frames that are demodulated before the first of them is examined


@dataclass(frozen=True)
class Received:
    samples: Floats  # (M,)
    meta: dict[str, Any]
    middle: int  # of the frame, counting all the items fed


def check_channel(channel: Channel, waveform: str) -> None:
    if isinstance(channel, Rayleigh) and waveform == "plain":
        raise InputError(
            "the plain waveform cannot measure fading; use the channel awgn, with the waveform pilots or ofdm"
        )


def load_kernels(waveform: Waveform, channel: Channel, kind: SampleType) -> None:
    """Receive one frame of noise, so that a live stream need not wait for kernels to load or compile."""
    code = waveform.code
    frame = waveform.modulate(np.random.default_rng(0).standard_normal((1, code.length), np.float32))[0]
    signal = read_only(np.ascontiguousarray(frame, np.complex64 if waveform.width == 2 else np.float32))
    if waveform.head:
        waveform.search(signal, 0, waveform.head)
        waveform.confirm(signal, 0, Fit())
    SymptomFinder(waveform, channel, kind).examine(
        Found(waveform.demodulate(signal, 0, Fit()), signal, 0), None
    )


def _read_ahead(frames: Iterator[Found]) -> Iterator[Found]:
    """The same frames, found a batch at a time: two loops keep the caches warmer than one."""
    while batch := list(islice(frames, _AHEAD)):
        yield from batch


class Receiver:
    """Finds and demodulates frames, and mends samples that the channel cannot put out."""

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        kind: SampleType,
        faults: FaultLog,
        framing: str = "preamble",
        tag_key: str = "packet_len",
        gain: float = 1.0,
    ) -> None:
        self.frames = 0
        self._readings = Readings()
        self.deframer = deframer_for(framing, waveform, faults, gain, tag_key)
        self._waveform, self._channel, self._kind, self._faults = waveform, channel, kind, faults
        self._symptoms = SymptomFinder(waveform, channel, kind)
        self._framing, self._tag_key = framing, tag_key
        self._next_offset: int | None = None  # that a chunk has if nothing is lost before it
        self._unexplained = bytearray()  # the latest bytes, until the first frame is found
        self._fruitless_bytes, self._patience = 0, 16 * (waveform.code.length + 4096)

    def feed(self, chunk: Chunk) -> Iterator[Received]:
        """The frames that this chunk completes."""
        if chunk.after_gap:
            lost = 0 if self._next_offset is None else chunk.offset - self._next_offset
            if 0 < lost <= self._waveform.length * _MOST_MISSING:
                # Erased samples keep the rest of the frame in its place.
                erased = as_signal(np.full(lost * self._kind.width, np.nan, np.float32), self._kind.width)
                yield from self._received(self.deframer.feed(Chunk(erased, chunk.offset - lost)))
            else:
                yield from self._break("a gap in the stream")
        self._next_offset = chunk.offset + len(chunk.items)
        signal = as_signal(self._finite(self._kind.to_samples(chunk.items)), self._kind.width)
        yield from self._received(self.deframer.feed(replace(chunk, items=signal)))
        if not self.frames:
            self._unexplained += chunk.items.tobytes()
            self._fruitless_bytes += chunk.items.nbytes
            if self._fruitless_bytes > self._patience:
                self._patience = 4 * self._fruitless_bytes
                self._explain()
            elif len(self._unexplained) > 2 * _MOST_EVIDENCE:
                del self._unexplained[:-_MOST_EVIDENCE]

    def pause(self) -> Iterator[Received]:
        """The stream has gone quiet, perhaps with a frame's last items still in some block's filter.

        They might yet come, so the frame goes on without them only if it then decodes.
        """
        return self._received(self.deframer.flush(int(self._waveform.length * _MOST_MISSING), self._decodes))

    @functools.cached_property
    def _decoder(self) -> GampDecoder:
        code = cast(SparcCode, self._waveform.code)
        with warnings.catch_warnings(action="ignore", category=RateWarning):  # the real decoder's to give
            return decoder_named(suited_decoder(code))(code, self._channel)

    def _decodes(self, found: Found) -> bool:
        samples, variance = self._conditioned(found.reception)
        result = self._decoder.decode(samples, noise_variance=variance, posteriors=False)
        return bool(result.converged)

    def end(self) -> Iterator[Received]:
        guess = "" if self.frames else "; or is the sender's code a shorter one?"
        yield from self._break(f"the end of the stream{guess}", explain=True)

    def erased(self) -> Received:
        """What stands in for a frame that is known to have been sent, and was not found."""
        nothing = Reception(np.full(self._waveform.code.length, np.nan), 0, Fit())
        return self._frame(nothing, None, Note(Symptom.UNDETECTED), 0)

    def figures(self, sample_rate: float | None = None) -> dict[str, Any]:
        return {"locked": self.deframer.locked, **self._readings.figures(sample_rate)}

    def _break(self, why: str, explain: bool = False) -> Iterator[Received]:
        yield from self._received(self.deframer.flush(int(self._waveform.length * _MOST_MISSING), bool))
        if explain and not self.frames and self._unexplained:
            self._explain()
        self.deframer.interrupt(why)

    def _explain(self) -> None:
        if self.deframer.inside_frame or self._framing in ("pdu", "aligned"):
            return
        # Start on a multiple of the bytes at which an item of any type starts.
        recent, whole = self._unexplained[-_MOST_EVIDENCE:], math.lcm(8, self._kind.item.itemsize)
        raw = bytes(recent[(len(recent) - self._fruitless_bytes) % whole :])
        tagged = self._framing == "tag"
        cause = (
            f"no usable {self._tag_key!r} tag came" if tagged else diagnose(raw, self._waveform, self._kind)
        )
        self._faults.warn(f"{_NO_FRAME}: {cause}")

    def _finite(self, samples: Floats) -> Floats:
        """From here on, NaN marks an erased sample."""
        if isinstance(self._channel, Llr) and not self._waveform.bounded:
            samples = samples.clip(-30, 30)  # as good as certain
        valid = np.isfinite(samples)
        if valid.all():
            return samples
        cause = f"some samples are not valid {self._kind.name} values, or not finite; they count as erased"
        self._faults.count("bad_samples", cause, int(np.count_nonzero(~valid)))
        return np.where(valid, samples, np.float32(np.nan))

    def _received(self, frames: Iterable[Found]) -> Iterator[Received]:
        for found in _read_ahead(iter(frames)):
            if not self.frames and self._faults.latest.startswith(_NO_FRAME):
                self._faults.latest = ""  # the sender had merely not begun
            self.frames += 1
            self._faults.counts["completed_frames"] += bool(found.missing)
            reception = found.reception
            if not (reception.recognised and isinstance(self._channel, GaussianNoise)):
                reception = replace(reception, noise=None)
            elif reception.variance is None and reception.noise is not None and self._kind.full_scale > 1:
                rounding = (self._kind.unit * abs(reception.fit.gain)) ** -2 / 12  # which ±1 may escape
                reception = replace(reception, noise=max(reception.noise, rounding))
            equivalent = None if reception.noise is None else equivalent_noise(reception)
            note = self._symptoms.examine(found, equivalent)
            measured = reception
            if note.symptom in LIMITED and self._waveform.occupancy == 1:
                measured = replace(reception, noise=None)  # known symbols of one size pass a limiter unharmed
            if reception.recognised:
                self._readings.add(measured, equivalent)
            yield self._frame(reception, measured.noise, note, found.place + reception.length // 2)

    def _frame(self, reception: Reception, noise: float | None, note: Note, middle: int) -> Received:
        snr_db = math.nan if noise is None else decibels(noise)
        meta: dict[str, Any] = {"snr_db": snr_db, "symptom": note}
        samples, variance = self._conditioned(reception)
        if variance is not None:
            meta["noise_variance"] = variance
        return Received(samples, meta, middle)

    def _conditioned(self, reception: Reception) -> tuple[Floats, Floats | None]:
        samples, variance = self._as_outputs(reception)
        if samples.dtype != np.float32:
            samples = samples.clip(-1e30, 1e30).astype(np.float32)
        if variance is not None and variance.dtype != np.float32:
            variance = np.where(variance > 1e30, np.inf, variance).astype(np.float32)
        return samples, variance

    def _as_outputs(self, reception: Reception) -> tuple[Array, Array | None]:
        """The samples as the channel's outputs, and their variances if the decoder needs them."""
        channel, y, variance = self._channel, reception.samples, reception.variance
        if (erased := np.isnan(y)).any():
            y = np.where(erased, 0, y)  # which says nothing of a sign
            if variance is None and type(channel) in (Awgn, Rayleigh):
                variance = np.full(
                    len(y), 1 / (getattr(channel, "snr", None) or np.inf)
                )  # the decoder finds a level of 0 out
            variance = None if variance is None else np.where(erased, np.inf, variance)
        if isinstance(channel, Llr):
            # The size of an LLR is its meaning, so a preamble gives only its sign.
            scale = abs(reception.fit.gain) if self._waveform.head else 1
            return y * scale if variance is None else 2 * y.astype(float) / (variance + 1e-30), None
        if channel.alphabet is not None:
            letters = np.sort(channel.alphabet)
            return letters[np.searchsorted((letters[1:] + letters[:-1]) / 2, y, side="right")], None
        if reception.variance is None and reception.noise is not None:
            limit = _OUTLIER * (1 + reception.noise) ** 0.5
            y = y.clip(-limit, limit)
        return y, variance if type(channel) in (Awgn, Rayleigh, Bpsk) else None
