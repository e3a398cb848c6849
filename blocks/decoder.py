"""The blocks that decode the received samples of one known code to posteriors, symbols or soft bits.

Each block wraps a decoder from `sparc_stream.decoders`, which holds the channel and the options. The blocks
add what a graph needs: ports, workers, the choice among provisional frames (support/provisional.py), and a
*blind* score, which estimates the error rates without knowing what was sent.
"""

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
from sparc_stream.blocks.support.provisional import FiltersProvisionals, ProvisionalFilter
from sparc_stream.channels.base import Channel
from sparc_stream.channels.text import channel_text
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_to_fields
from sparc_stream.decoders.amp import OPTIONS, decoder_named
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.setup import DescribesLink, LinkSetup
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import BlindScore

_MOST_WORKERS = 1024
# The most work in one batch, which is about 50 ms of decoding. The unit is the work for one column of an
# uncoupled Hadamard matrix.
_BATCH_COST = 2**22
_DENSE_ROWS_PER_UNIT_COST = 8  # a column of a Gaussian matrix costs one unit for this many rows
_OUTPUT_PORTS = {"posteriors": posteriors_of, "symbols": symbols_of, "llrs": llrs_of}


class GampDecoder(FiltersProvisionals, DescribesLink):
    """Decode each frame with GAMP. In: samples. Out: posteriors, symbols or llrs.

    The block adds `iterations`, `converged` and `estimated_ser` to the frames' meta. A `noise_variance` in
    the input's meta takes the place of the channel's. It has a value for each frame or for each sample, and
    is relative to a signal of unit power.

    Args:
        code: The code.
        channel: The channel that the samples have come through, which `Flowgraph.tune` can change.
        workers: The number of threads that share the frames. With `listen`, it may be 0.
        output: "posteriors" for each symbol's probability, "llrs" for ln P(1)/P(0) of each bit, or
            "symbols" for hard decisions, which is faster than a `HardDecision` block.
        listen: An address at which `sparc-stream worker` processes can connect, to share the decoding.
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
        if output not in _OUTPUT_PORTS:
            raise InputError(f"a decoder's output is {', '.join(_OUTPUT_PORTS)}, got {output!r}")
        self.input = samples_of(code)
        self.output = _OUTPUT_PORTS[output](code)
        self._output_kind = output
        self.workers = checked_workers(workers, listen)
        self.listen = parse_address(listen, bind=True) if listen else None
        self._check_shareable(channel)
        self._decoder = decoder_named(self.algorithm)(code, channel, **options)
        self.most_frames = _frames_in_a_batch(code)
        self._blind_score = BlindScore(code)
        self._provisionals = ProvisionalFilter()

    @property
    def code(self) -> SparcCode:
        return self._decoder.code

    # The tunable settings live in the wrapped decoder, so the next three methods forward to it.

    def __getattr__(self, name: str) -> Any:
        if name not in GampDecoder.tunable:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._decoder, name)

    def __setattr__(self, name: str, value: Any) -> None:
        has_decoder = "_decoder" in vars(self)  # a subclass may assign before it calls our `__init__`
        if name == "code":  # assigning the same code is allowed, and does nothing
            if has_decoder and value != self.code:
                raise InputError("a block's code sets its ports, so it cannot change; make a new block")
        elif name in GampDecoder.tunable and has_decoder:
            if name == "channel":
                self._check_shareable(value)
            setattr(self._decoder, name, value)
        else:
            super().__setattr__(name, value)

    def __copy__(self) -> Self:
        """A copy gets a decoder of its own, so that its settings can differ."""
        twin = object.__new__(type(self))
        vars(twin).update(self.__getstate__(), _decoder=copy.copy(self._decoder))
        return twin

    def _check_shareable(self, channel: Channel) -> None:
        """If remote workers may join, refuse a channel that cannot be sent to them as text."""
        if self.listen:
            channel_text(channel)

    def start(self) -> None:
        self._blind_score = BlindScore(self.code)
        self._provisionals = ProvisionalFilter()
        self._decoder.decode(np.empty((0, self.code.length)))  # draws the matrix and loads the kernel

    def work(self, frames: Frames) -> Frames:
        variances = frames.meta.get(NOISE_VARIANCE)
        if variances is not None:
            variances = variances.reshape(len(frames), -1)  # one for each frame, or for each sample
        result = self._decoder.decode(
            frames.data,
            noise_variance=variances,
            posteriors=self._output_kind != "symbols",
        )
        return without_variance(frames).with_data(
            getattr(result, self._output_kind),
            iterations=result.iterations,
            converged=result.converged,
            estimated_ser=result.estimated_ser,
        )

    def _score_blind(self, frames: Frames) -> None:
        self._blind_score.add(frames.meta)

    def statistics(self) -> dict[str, Any]:
        return {"scores": {"blind": vars(self._blind_score.score)}, **self._provisionals.counts()}

    def setup(self) -> LinkSetup:
        return LinkSetup(self.code, assumed=self.channel)

    def recipe(self) -> dict[str, Any]:
        """Describe this decoder to remote workers, which rebuild it with `any_decoder.from_recipe`."""
        return {
            "decoder": self.algorithm,
            "code": code_to_fields(self.code),
            "channel": channel_text(self.channel),
            "options": {name: getattr(self._decoder, name) for name in OPTIONS},
            "output": self._output_kind,
        }


class VampDecoder(GampDecoder):
    """Decode each frame with VAMP. In: samples. Out: posteriors, symbols or llrs.

    VAMP suits the presets `r0.5` to `r2.5`. The block reads and adds the same meta as `GampDecoder`.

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
    decoder_named(algorithm)  # refuses any other name
    return VampDecoder if algorithm == VampDecoder.algorithm else GampDecoder


def checked_workers(workers: int, listen: str | None) -> int:
    """Check the number of threads, which may be 0 only if the decoder listens for remote workers."""
    least = 0 if listen else 1
    return whole_number("workers", workers, least, _MOST_WORKERS)


def _frames_in_a_batch(code: SparcCode) -> int:
    """The most frames that keep a batch within `_BATCH_COST`, by a rough estimate of one frame's cost."""
    columns = code.sent_sections * code.alphabet
    if code.operator == "gaussian":  # a dense matrix costs in proportion to its rows
        cost_per_column = max(code.length // _DENSE_ROWS_PER_UNIT_COST, 1)
    else:
        cost_per_column = max(code.column_blocks, 1)
    return max(_BATCH_COST // (columns * cost_per_column), 1)
