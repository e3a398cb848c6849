"""The public message-passing decoders, `GampDecoder` and `VampDecoder`.

A decoder checks its input, allocates memory, and calls a compiled loop in kernels/decoder. For a Hadamard or
Gaussian code, output_step.py prepares the samples and layout.py the tables. For a direct code, direct.py
turns the samples into LLRs. The tables are shared by all threads, and each thread has its own working memory.

A code has L sections of q symbols, a codeword has M samples, and a coupled code has L_c column blocks.

A *direct* code sends each section as ±1, on samples of its own. The *output step* compares the received
samples with the predicted codeword, and a frame's *evidence* is the form in which that step takes them. A
*decoding wave* is the front of newly decoded blocks that travels along a coupled code.
"""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Floats, aligned_empty, frame_array, require
from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.decoders.direct import new_memory, sample_llrs
from sparc_stream.decoders.layout import Layout, lay_out, new_state
from sparc_stream.decoders.output_step import OutputStep
from sparc_stream.decoders.result import DecodeResult
from sparc_stream.decoders.soft_bits import surest_if_failed
from sparc_stream.errors import InputError, RateWarning
from sparc_stream.kernels.decoder import direct
from sparc_stream.kernels.decoder.iteration import decode
from sparc_stream.kernels.decoder.state import CERTAIN, CONVERGED, DecoderSetup, Memory, Outcome, State
from sparc_stream.kernels.simd.vector import LANES

# A batch is split into kernel calls that each work on about this many numbers, since Ctrl-C only gets
# through between calls.
_CALL_SIZE = 2**21
# Each of a direct code's LLRs counts as this many numbers, so that one call's LLRs stay in the cache.
_LLR_COST = 16

# The decoder's options, each with the function that checks its value.
OPTIONS: dict[str, Callable[[Any], Any]] = {
    "t_max": lambda value: whole_number("t_max", value, 1, 10**6),
    "tolerance": lambda value: real_number("tolerance", value, 0),
    "patience": lambda value: whole_number("patience", value, 1, 10**6),
    "skip_blocks": bool,
}


class _Workspace(threading.local):
    """What each thread keeps from one call of a decoder to the next."""

    allocated_for: object = None  # the `LayoutKey` or `DirectConstruction` that `memory` was made for
    memory: Memory
    options: dict[str, Any] | None = None  # the options that `setup` was made with
    setup: DecoderSetup


class _Frames(NamedTuple):
    """A batch of frames, or the part of a batch for one kernel call, with the arrays for its results."""

    received: Array  # (frames, M)
    variances: Array | None  # (frames, M) each sample's noise variance, if the caller gave any
    outcome: Outcome


class GampDecoder:
    """The generalised approximate message passing (GAMP) decoder: Algorithm 1 of arXiv:1701.03590.

    Each iteration compares the received samples with the codeword that the present estimate predicts,
    correlates the residual with every column, and turns each section's correlations into probabilities.
    A frame stops as soon as the decoder is certain of it, or it meets the checks of its outer code. Threads
    may share a decoder. The arguments below are also attributes, which can be set between calls.

    A direct code's sections do not overlap, so its iteration is only belief propagation on the outer code.

    Args:
        code: The code.
        channel: The channel that the samples have come through.
        t_max: The most iterations per frame. The default is 200, plus 25 for each column block of a coupled
            code after the first.
        tolerance: A frame stops when the squared change of its posteriors, per section, is below this.
        patience: The number of iterations without progress after which a frame is given up. The default is
            300 for any coupled code, 30 for an uncoupled code with an outer code, and 120 for the rest.
        skip_blocks: Whether a coupled code's blocks are updated in turn, and only near its decoding wave.
            With False, every block is updated at once in every iteration, as in the paper.

    Example:
        >>> from sparc_stream import parse_channel
        >>> code = SparcCode(sections=4, section_size=16, rate=0.25)
        >>> GampDecoder(code, parse_channel("awgn:20dB")).decode(code.encode([[3, 0, 15, 7]])).symbols
        array([[ 3,  0, 15,  7]], dtype=int32)
    """

    _orthogonal: ClassVar[bool] = False  # whether the loop runs VAMP in place of GAMP
    _layout: Layout | None = None  # the tables that were last used; all threads share them

    def __init__(
        self,
        code: SparcCode,
        channel: Channel,
        t_max: int | None = None,
        tolerance: float = 1e-6,
        *,
        patience: int | None = None,
        skip_blocks: bool = True,
    ) -> None:
        self._code = self._valid_code(code)  # the setter would need the channel, to compare the rate with
        self.channel = channel
        self.t_max = t_max
        self.tolerance = tolerance
        self.patience = patience
        self.skip_blocks = skip_blocks

    def _valid_code(self, code: SparcCode) -> SparcCode:
        code = valid_code(code)
        if self._orthogonal and code.operator == "gaussian":
            raise InputError("VAMP relies on orthogonal rows, so it needs the hadamard operator; try GAMP")
        return code

    @property
    def code(self) -> SparcCode:
        return self._code

    @code.setter
    def code(self, code: SparcCode) -> None:
        self._code = self._valid_code(code)
        self._warn_about_rate()

    @property
    def channel(self) -> Channel:
        return self._channel

    @channel.setter
    def channel(self, channel: Channel) -> None:
        self._channel = valid_channel(channel)
        self._warn_about_rate()

    def _warn_about_rate(self) -> None:
        rate = self._code.rate
        with contextlib.suppress(InputError):  # `capacity` raises this if the channel is for decoding only
            capacity = self._channel.capacity()
            if rate > capacity:
                problem = f"the rate {rate:.4g} is above the capacity of {self._channel}, {capacity:.4g}"
                warnings.warn(f"{problem}; expect frames to fail", RateWarning, stacklevel=4)

    @property
    def t_max(self) -> int:
        if self._t_max is not None:
            return self._t_max
        return 200 + 25 * (self._code.column_blocks - 1)  # a decoding wave needs time to cross each block

    @t_max.setter
    def t_max(self, value: int | None) -> None:
        self._t_max = value

    @property
    def patience(self) -> int:
        if self._patience is not None:
            return self._patience
        if self._code.coupling:
            return 300  # a decoding wave can stall for long and still move on
        if self._code.outer:
            return 30  # an outer code that stalls seldom recovers
        return 120

    @patience.setter
    def patience(self, value: int | None) -> None:
        self._patience = value

    def __setattr__(self, name: str, value: Any) -> None:
        """Check each option as it is set."""
        asks_for_default = value is None and name in ("t_max", "patience")
        if name in OPTIONS and not asks_for_default:
            value = OPTIONS[name](value)
        super().__setattr__(name, value)

    def decode(
        self, received: ArrayLike, *, noise_variance: ArrayLike | None = None, posteriors: bool = True
    ) -> DecodeResult:
        """Decode frames, on the calling thread.

        Args:
            received: The channel's outputs, of shape (frames, M), or (M,) for one frame.
            noise_variance: On `awgn`, `rayleigh` and `bpsk`, the noise's variance against a codeword of unit
                power, in place of the channel's 1/snr. It is one value, one per frame, or one per sample.
                An infinite variance erases its sample, whose value is then ignored and may be NaN.
            posteriors: Whether to keep the posteriors, which take 4·L·q bytes per frame. The LLRs need them.

        Returns:
            The hard decisions and the soft results.
        """
        code = self.code
        received, variances = self._checked_input(received, noise_variance)
        outcome = self._run(np.atleast_2d(received), variances, keep_posteriors=posteriors)
        # If the input has no axis of frames, the index 0 takes that axis off the results too.
        frames: Any = slice(None) if received.ndim == 2 else 0
        return DecodeResult(
            symbols=outcome.symbols[frames],
            iterations=outcome.iterations[frames],
            converged=(outcome.expected_errors < CONVERGED)[frames],
            estimated_ser=np.minimum(outcome.expected_errors / code.sections, 1)[frames],
            _surest_if_failed=surest_if_failed(code),
            _uncertain=outcome.expected_errors >= CERTAIN,
            _posteriors=self._by_section(outcome.posteriors)[frames] if posteriors else None,
        )

    def trace(self, frame: ArrayLike, *, noise_variance: ArrayLike | None = None) -> Floats:
        """Decode one frame, and keep the posteriors of every iteration.

        Args:
            frame: The frame's M received values.
            noise_variance: As for `decode`.

        Returns:
            The posteriors after each iteration, as float32 of shape (iterations, L, q).
        """
        received, variances = self._checked_input(frame, noise_variance)
        received = np.atleast_2d(received)
        if len(received) != 1:
            raise InputError(f"trace follows one frame, got {len(received)}")
        outcome = self._run(received, variances, keep_posteriors=False, history_length=self.t_max)
        return self._by_section(outcome.history[: outcome.iterations[0]])

    def _checked_input(
        self, received: ArrayLike, noise_variance: ArrayLike | None
    ) -> tuple[Array, Array | None]:
        """Return the samples in their given shape, and any noise variances as (frames, M)."""
        channel = self.channel
        y = frame_array("received", received, self.code.length)
        step = OutputStep(channel, self.code.length)
        variances = step.checked_variances(noise_variance, y.shape)
        if variances is not None:
            variances = np.atleast_2d(variances)
        if step.needs_no_checks(y):
            return y, variances
        if variances is not None:
            is_erased = np.isinf(variances).reshape(y.shape)
            y = np.where(is_erased, 0, y)
        require(f"values received over {channel}", y, channel.can_output(y), channel.describe_outputs())
        return step.clipped(y), variances

    def _by_section(self, flat: Floats) -> Floats:
        """Reshape the kernel's posteriors from (rows, L·q) to (rows, L, q)."""
        return flat.reshape(-1, self.code.sections, self.code.alphabet)

    def _run(
        self, received: Array, variances: Array | None, *, keep_posteriors: bool, history_length: int = 0
    ) -> Outcome:
        """Decode checked samples of shape (frames, M). `history_length` is how many iterations to record."""
        frames = len(received)
        posterior_rows = frames if keep_posteriors else 0
        posterior_size = self.code.sections * self.code.alphabet
        outcome = Outcome(
            symbols=np.empty((frames, self.code.sections), np.int32),
            iterations=np.empty(frames, np.int32),
            expected_errors=np.empty(frames),
            posteriors=aligned_empty(posterior_rows * posterior_size).reshape(-1, posterior_size),
            history=np.empty((history_length, posterior_size), np.float32),
        )
        batch = _Frames(received, variances, outcome)
        construction = self.code._construction
        if isinstance(construction, DirectConstruction):
            self._run_direct(construction, batch)
        else:
            self._run_amp(construction, batch)
        return outcome

    def _run_amp(self, construction: Construction, batch: _Frames) -> None:
        step = OutputStep(self.channel, self.code.length)
        layout = self._layout_for(construction, step)
        workspace = self._workspace
        if workspace.allocated_for != layout.key:
            workspace.memory = new_state(construction, step, self._orthogonal)
            workspace.allocated_for = layout.key
            workspace.options = None
        assert isinstance(workspace.memory, State)
        options = {name: getattr(self, name) for name in OPTIONS} | step.setup_fields(batch.variances)
        if workspace.options != options:
            workspace.setup = DecoderSetup(**layout.setup_fields, **options, orthogonal=self._orthogonal)
            workspace.options = options

        frames_per_call = 1
        if step.takes_batches:
            posterior_size = self.code.sections * self.code.alphabet
            dense_vectors = layout.matrix.dense.size // LANES
            frames_per_call = _frames_per_call(posterior_size + step.evidence_size + dense_vectors)
        for frames in _split(batch, frames_per_call):
            evidence, noise = step.prepare(frames.received, frames.variances)
            decode(layout.matrix, workspace.setup, workspace.memory, evidence, noise, frames.outcome)

    def _layout_for(self, construction: Construction, step: OutputStep) -> Layout:
        layout = self._layout  # read once, since another thread may replace it
        if layout is None or not layout.fits(construction, step):
            layout = lay_out(construction, step)
            self._layout = layout
        return layout

    def _run_direct(self, construction: DirectConstruction, batch: _Frames) -> None:
        workspace = self._workspace
        if workspace.allocated_for is not construction:
            workspace.memory = new_memory(construction)
            workspace.allocated_for = construction
        memory = workspace.memory
        frames_per_call = _frames_per_call(memory.messages.size + _LLR_COST * self.code.length)
        for frames in _split(batch, frames_per_call):
            llrs = sample_llrs(self.code, self.channel, frames.received, frames.variances)
            direct.decode(
                construction.layout,
                construction.graph,
                memory,
                self.t_max,
                self.patience,
                llrs,
                frames.outcome,
            )

    @functools.cached_property
    def _workspace(self) -> _Workspace:
        return _Workspace()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tables and the working memory out of a pickle or a copy. They are remade on first use."""
        return {name: value for name, value in vars(self).items() if name not in ("_workspace", "_layout")}


def _frames_per_call(frame_size: int) -> int:
    """`frame_size` is about how many numbers the kernel works on for one frame."""
    return max(1, _CALL_SIZE // frame_size)


def _split(batch: _Frames, frames_per_call: int) -> Iterator[_Frames]:
    """Yield the frames of each kernel call. An empty batch makes one call too, which loads the kernel."""
    received, variances, outcome = batch
    for first in range(0, max(len(received), 1), frames_per_call):
        rows = slice(first, first + frames_per_call)
        results = Outcome(
            symbols=outcome.symbols[rows],
            iterations=outcome.iterations[rows],
            expected_errors=outcome.expected_errors[rows],
            posteriors=outcome.posteriors[rows],
            history=outcome.history,  # not sliced, since its rows are iterations
        )
        yield _Frames(received[rows], None if variances is None else variances[rows], results)


class VampDecoder(GampDecoder):
    """The vector approximate message passing (VAMP) decoder, with the methods and results of `GampDecoder`.

    VAMP uses the orthogonality of Hadamard rows, which GAMP ignores. That helps when the matrix's
    M rows are a large share of its L·B columns. So VAMP is the decoder for codes with signed sections or an
    outer code, such as the presets `r0.5` to `r2.5`.

    Args:
        code: A code with the Hadamard operator. A direct code is decoded as by `GampDecoder`.
        channel: The channel that the samples have come through.
        t_max, tolerance, patience, skip_blocks: As for `GampDecoder`.

    Example:
        >>> from sparc_stream import load_code, parse_channel
        >>> code, channel = load_code("r1"), parse_channel("awgn:7dB")
        >>> symbols = np.arange(code.sections) % code.alphabet
        >>> received = channel.transmit(code.encode(symbols), np.random.default_rng(0))
        >>> result = VampDecoder(code, channel).decode(received)
        >>> bool(result.converged), bool((result.symbols == symbols).all())
        (True, True)
    """

    _orthogonal = True


def suited_decoder(code: SparcCode, asked: str | None = None) -> str:
    """The name of the decoder to use: `asked` if it is given, and otherwise the one that suits the code.

    VAMP suits a Hadamard code with signed sections or an outer code, and GAMP suits every other code.
    """
    if asked is not None:
        return asked
    code = valid_code(code)
    if code.operator == "hadamard" and (code.signed or code.outer):
        return "vamp"
    return "gamp"


def decoder_named(name: str) -> type[GampDecoder]:
    if name not in ("gamp", "vamp"):
        raise InputError(f"the decoder must be gamp or vamp, got {name!r}")
    return GampDecoder if name == "gamp" else VampDecoder
