"""Received samples to posteriors, symbols or soft bits."""

import copy
from typing import Any, ClassVar, Self

import numpy as np

from sparc_stream.base.checks import whole_number
from sparc_stream.blocks.support.ports import (
    NOISE_VARIANCE,
    llrs_of,
    posteriors_of,
    samples_of,
    symbols_of,
    without_variance,
)
from sparc_stream.blocks.support.provisional import Provisionals, Settling
from sparc_stream.channels.base import Channel
from sparc_stream.channels.text import channel_text
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_to_fields
from sparc_stream.decoders.amp import OPTIONS, decoder_named
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.setup import Described, LinkSetup
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import BlindScore

_BATCH_COLUMNS = 2**22  # about 50 ms of decoding
_OUTPUTS = {"posteriors": posteriors_of, "symbols": symbols_of, "llrs": llrs_of}


class GampDecoder(Settling, Described):
    """Decode each frame with GAMP. In: samples. Out: posteriors, symbols or llrs.

    It adds `iterations`, `converged` and `estimated_ser` to the frames' meta. A `noise_variance` in the
    input's meta, per frame or per sample, takes the place of the channel's.

    Args:
        code: The code.
        channel: The channel that the samples have come through, which `Flowgraph.tune` can change.
        workers: The threads that share the frames.
        output: "posteriors" for each symbol's probability, "llrs" for ln P(1)/P(0) of each bit, or
            "symbols" for hard decisions, which is faster than a `HardDecision` block.
        listen: An address at which `sparc-stream worker` processes can join in.
        options: The other arguments of `sparc_stream.GampDecoder`, which can be tuned too.

    Example:
        >>> from sparc_stream import parse_channel
        >>> code = SparcCode(sections=4, section_size=16, rate=0.25)
        >>> decoder = GampDecoder(code, parse_channel("awgn:20dB"), output="symbols")
        >>> decoder.work(Frames(code.encode([[3, 0, 15, 7]]), sequence=[0])).data
        array([[ 3,  0, 15,  7]], dtype=int32)
    """

    tunable = ("channel", *OPTIONS)
    algorithm: ClassVar[str] = "gamp"

    def __init__(
        self,
        code: SparcCode,
        channel: Channel,
        workers: int = 1,
        *,
        output: str = "posteriors",
        listen: str | None = None,
        **options: Any,
    ) -> None:
        if output not in _OUTPUTS:
            raise InputError(f"a decoder's output is {', '.join(_OUTPUTS)}, got {output!r}")
        self.input, self.output, self._wanted = samples_of(code), _OUTPUTS[output](code), output
        self.workers = whole_number("workers", workers, 0 if listen else 1, 1024)
        self.listen = parse_address(listen, bind=True) if listen else None
        self._decoder = decoder_named(self.algorithm)(code, self._nameable(channel), **options)
        slowness = code.length // 8 if code.operator == "gaussian" else code.column_blocks
        self.most_frames = max(_BATCH_COLUMNS // (code.sent_sections * code.alphabet * max(slowness, 1)), 1)
        self._blind = BlindScore(code)
        self._provisionals = Provisionals()

    @property
    def code(self) -> SparcCode:
        return self._decoder.code

    def __getattr__(self, name: str) -> Any:
        if name not in GampDecoder.tunable:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._decoder, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in GampDecoder.tunable and "_decoder" in vars(self):
            setattr(self._decoder, name, self._nameable(value) if name == "channel" else value)
        elif name == "code" and "_decoder" in vars(self) and value != self.code:
            raise InputError("a block's code sets its ports, so it cannot change; make a new block")
        elif name != "code":
            super().__setattr__(name, value)

    def __copy__(self) -> Self:
        """The settings live in the decoder, so a copy needs one of its own."""
        twin = object.__new__(type(self))
        vars(twin).update(self.__getstate__(), _decoder=copy.copy(self._decoder))
        return twin

    def _nameable(self, channel: Channel) -> Channel:
        if self.listen:
            channel_text(channel)  # other workers must be able to name it
        return channel

    def start(self) -> None:
        self._blind = BlindScore(self.code)
        self._provisionals = Provisionals()
        self._decoder.decode(np.empty((0, self.code.length)))  # draws the matrix and loads the kernel

    def work(self, frames: Frames) -> Frames:
        variances = frames.meta.get(NOISE_VARIANCE)
        result = self._decoder.decode(
            frames.data,
            noise_variance=None if variances is None else variances.reshape(len(frames), -1),
            posteriors=self._wanted != "symbols",
        )
        return without_variance(frames).with_data(
            getattr(result, self._wanted),
            iterations=result.iterations,
            converged=result.converged,
            estimated_ser=result.estimated_ser,
        )

    def _score_blind(self, frames: Frames) -> None:
        self._blind.add(frames.meta)

    def statistics(self) -> dict[str, Any]:
        return {"scores": {"blind": vars(self._blind.score)}, **self._provisionals.counts()}

    def setup(self) -> LinkSetup:
        return LinkSetup(self.code, assumed=self.channel)

    def recipe(self) -> dict[str, Any]:
        return {
            "decoder": self.algorithm,
            "code": code_to_fields(self.code),
            "channel": channel_text(self.channel),
            "options": {name: getattr(self._decoder, name) for name in OPTIONS},
            "output": self._wanted,
        }


class VampDecoder(GampDecoder):
    """Decode each frame with VAMP, which suits the presets `r0.5` to `r2.5`. Its ports are `GampDecoder`'s.

    Args:
        code, channel, workers, output, listen, options: As for the `GampDecoder` block.

    Example:
        >>> from sparc_stream import parse_channel
        >>> code = SparcCode(sections=4, section_size=16, rate=0.25, signed=True)
        >>> decoder = VampDecoder(code, parse_channel("awgn:20dB"), output="symbols")
        >>> decoder.work(Frames(code.encode([[3, 0, 31, 7]]), sequence=[0])).data
        array([[ 3,  0, 31,  7]], dtype=int32)
    """

    algorithm = "vamp"


def decoder_block(algorithm: str) -> type[GampDecoder]:
    """The block for "gamp" or "vamp"."""
    decoder_named(algorithm)
    return VampDecoder if algorithm == VampDecoder.algorithm else GampDecoder
