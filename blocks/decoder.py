"""Received samples to posteriors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.blocks.hard_decision import HardDecision
from sparc_stream.blocks.ports import (
    LIKELIEST,
    NOISE_VARIANCE,
    posteriors_of,
    samples_of,
    symbols_of,
    without_variance,
)
from sparc_stream.channels.base import Channel
from sparc_stream.channels.text import channel_text, parse_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_from_fields, code_to_fields
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import whole_number
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import BlindScore

_BATCH_COLUMNS = 2**22  # about 50 ms of decoding


class GampDecoder(Block):
    """Decode each frame. In: samples. Out: posteriors, with iterations, converged and estimated_ser in meta.

    A `noise_variance` in the input's meta, per frame or per sample, takes the place of the channel's.
    `workers` threads share the frames, along with any `sparc-stream worker` that joins at `listen`.
    `options` are those of `sparc_stream.GampDecoder`.

    decoder = GampDecoder(code, channel, workers=2)
    """

    tunable = ("channel",)
    algorithm: ClassVar[str] = "gamp"

    def __init__(
        self,
        code: SparcCode,
        channel: Channel,
        workers: int = 1,
        *,
        listen: str | None = None,
        **options: Any,
    ) -> None:
        self.input = samples_of(code)
        self.workers = whole_number("workers", workers, 0 if listen else 1, 1024)
        self.listen = parse_address(listen, bind=True) if listen else None
        self.code, self._options = code, options
        self.channel = channel
        self._send_only_peaks(False)
        slowness = code.length // 8 if code.operator == "gaussian" else code.column_blocks
        self.most_frames = max(_BATCH_COLUMNS // (code.sections * code.section_size * max(slowness, 1)), 1)
        self._blind = BlindScore(code)

    @property
    def channel(self) -> Channel:
        return self._decoder.channel

    @channel.setter
    def channel(self, channel: Channel) -> None:
        if self.listen:
            channel_text(channel)  # other workers must be able to name it
        self._decoder = decoder_named(self.algorithm)(self.code, channel, **self._options)

    def serve(self, takers: list[Block]) -> None:
        self._send_only_peaks(all(type(taker) is HardDecision for taker in takers))

    def _send_only_peaks(self, only: bool) -> None:
        """Posteriors are B times the size of their peaks, and moving them costs a fifth of the decoding."""
        self._only_peaks = only
        self.output = replace(symbols_of(self.code), kind=LIKELIEST) if only else posteriors_of(self.code)

    def start(self) -> None:
        self._decoder.decode(np.empty((0, self.code.length)))  # draws the matrix and loads the kernel

    def work(self, frames: Frames) -> Frames:
        variances = frames.meta.get(NOISE_VARIANCE)
        result = self._decoder.decode(
            frames.data,
            noise_variance=None if variances is None else variances.reshape(len(frames), -1),
            posteriors=not self._only_peaks,
        )
        return without_variance(frames).with_data(
            result.symbols if self._only_peaks else result.posteriors,
            iterations=result.iterations,
            converged=result.converged,
            estimated_ser=result.estimated_ser,
        )

    def record(self, meta: Mapping[str, Array]) -> None:
        self._blind.add(meta)

    def statistics(self) -> dict[str, Any]:
        return {"scores": {"blind": vars(self._blind.score)}}

    def recipe(self) -> dict[str, Any]:
        return {
            "decoder": self.algorithm,
            "code": code_to_fields(self.code),
            "channel": channel_text(self.channel),
            "options": self._options,
            "only_peaks": self._only_peaks,
        }


class VampDecoder(GampDecoder):
    """The same block with VAMP inside."""

    algorithm = "vamp"


def decoder_block(algorithm: str) -> type[GampDecoder]:
    """The block for "gamp" or "vamp"."""
    decoder_named(algorithm)
    return VampDecoder if algorithm == VampDecoder.algorithm else GampDecoder


def from_recipe(recipe: dict[str, Any]) -> GampDecoder:
    """Build a decoder as another process has described it."""
    options = {name: value for name, value in recipe["options"].items() if name != "listen"}
    code, channel = code_from_fields(recipe["code"]), parse_channel(recipe["channel"])
    decoder = decoder_block(recipe["decoder"])(code, channel, **options)
    decoder._send_only_peaks(recipe["only_peaks"])
    return decoder
