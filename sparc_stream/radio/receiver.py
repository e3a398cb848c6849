"""From the items of a stream to frames that a decoder accepts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparc_stream.arrays import Array, Floats
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import GaussianNoise, Llr
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.edges.base import Chunk
from sparc_stream.faults import Faults
from sparc_stream.formats.samples import SampleType
from sparc_stream.radio import deframers
from sparc_stream.radio.diagnosis import diagnose
from sparc_stream.radio.preamble import Detector, as_signal

_OUTLIER = 8.0  # times a frame's typical amplitude, beyond which a sample is clipped
_NOISE_MEMORY = 8  # frames
_MOST_EVIDENCE = 2**21  # bytes that a diagnosis looks at


class Receiver:
    """Finds frames, divides out their gain and phase, and mends samples that the channel cannot put out."""

    def __init__(
        self,
        code: CodeParameters,
        channel: Channel,
        kind: SampleType,
        faults: Faults,
        framing: str = "preamble",
        tag_key: str = "packet_len",
        gain: float = 1.0,
    ) -> None:
        self.frames = 0
        self.noise_variance: float | None = None
        self._code, self._channel, self._kind, self._faults, self._gain = code, channel, kind, faults, gain
        length = -(-code.length // kind.width)
        self._deframer: deframers.Deframer
        if framing == "preamble":
            self._deframer = deframers.PreambleDeframer(length, faults, Detector(code, kind.width))
        elif framing == "tag":
            self._deframer = deframers.TagDeframer(length, faults, tag_key)
        else:
            self._deframer = {"pdu": deframers.PduDeframer, "aligned": deframers.AlignedDeframer}[framing](
                length, faults
            )
        self._framing, self._tag_key = framing, tag_key
        self._unexplained = bytearray()  # the latest bytes, until the first frame is found
        self._fruitless_bytes, self._patience = 0, 16 * (code.length + 4096)

    @property
    def locked(self) -> bool:
        return self._deframer.locked

    def feed(self, chunk: Chunk) -> Iterator[Floats]:
        """The frames that this chunk completes, each of M samples."""
        if chunk.after_gap:
            self._deframer.interrupt("a gap in the stream")
        signal = as_signal(self._finite(self._kind.to_samples(chunk.items)), self._kind.width)
        for found in self._deframer.feed(replace(chunk, items=signal)):
            self.frames += 1
            yield self._conditioned(found)
        if not self.frames:
            self._unexplained += chunk.items.tobytes()
            self._fruitless_bytes += chunk.items.nbytes
            if self._fruitless_bytes > self._patience:
                self._patience = 4 * self._fruitless_bytes
                self._explain()
            elif len(self._unexplained) > 2 * _MOST_EVIDENCE:
                del self._unexplained[:-_MOST_EVIDENCE]

    def end(self) -> None:
        if not self.frames and self._unexplained:
            self._explain()
        self._deframer.interrupt("the end of the stream")

    def _explain(self) -> None:
        if self._deframer.inside_frame or self._framing in ("pdu", "aligned"):
            return
        # Start on a multiple of 8 bytes of the stream, where an item of any type starts.
        recent = self._unexplained[-_MOST_EVIDENCE:]
        raw = bytes(recent[(len(recent) - self._fruitless_bytes) % 8 :])
        with np.errstate(invalid="ignore"):
            tagged = self._framing == "tag"
            cause = (
                f"no usable {self._tag_key!r} tag came" if tagged else diagnose(raw, self._code, self._kind)
            )
        self._faults.warn(f"samples are arriving but no frame is found: {cause}")

    def _finite(self, samples: Floats) -> Floats:
        if isinstance(self._channel, Llr):
            samples = samples.clip(-30, 30)  # as good as certain
        valid = np.isfinite(samples)
        if valid.all():
            return samples
        cause = f"some samples are not valid {self._kind.name} values, or not finite; they count as erased"
        self._faults.count("bad_samples", cause, int(np.count_nonzero(~valid)))
        return np.where(valid, samples, np.float32(0))

    def _conditioned(self, found: deframers.Found) -> Floats:
        gain = found.fit.gain if found.fit else complex(self._gain)
        if found.fit and isinstance(self._channel, Llr):
            gain /= abs(gain)  # the size of an LLR is its meaning
        scaled = found.signal * (
            np.complex128(1 / gain) if self._kind.width == 2 else np.float64(1 / gain.real)
        )
        y: Array = scaled.view(float)[: self._code.length]
        limit = 1e30
        if found.fit and isinstance(self._channel, GaussianNoise):
            limit = _OUTLIER * (1 + found.fit.noise) ** 0.5
            known = found.fit.noise if self.noise_variance is None else self.noise_variance
            self.noise_variance = known + (found.fit.noise - known) / min(self.frames, _NOISE_MEMORY)
        if self._channel.alphabet is not None:
            letters = np.sort(self._channel.alphabet)
            y = letters[np.searchsorted((letters[1:] + letters[:-1]) / 2, y, side="right")]
        return y.clip(-limit, limit).astype(np.float32)
