"""The message-passing decoders. They check, allocate, and hand over to one compiled loop."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Floats, aligned_empty, frame_array, require
from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.decoders.direct import new_memory, sample_llrs
from sparc_stream.decoders.evidence import OutputStep
from sparc_stream.decoders.layout import lay_out, new_state
from sparc_stream.decoders.result import DecodeResult
from sparc_stream.decoders.soft_bits import surest_if_failed
from sparc_stream.errors import InputError, RateWarning
from sparc_stream.kernels.code.matrix import Matrix
from sparc_stream.kernels.decoder import direct
from sparc_stream.kernels.decoder.iteration import decode
from sparc_stream.kernels.decoder.state import CERTAIN, CONVERGED, DecoderSetup, Outcome, State
from sparc_stream.kernels.simd.vector import LANES

_CALL_SIZE = 2**21  # columns and evidence to a kernel call; between calls, Ctrl-C gets through
_LLR_COST = 16  # against those, so that a call's LLRs stay in the cache

OPTIONS: dict[str, Callable[[Any], Any]] = {  # and their checks
    "t_max": lambda value: whole_number("t_max", value, 1, 10**6),
    "tolerance": lambda value: real_number("tolerance", value, 0),
    "patience": lambda value: whole_number("patience", value, 1, 10**6),
    "skip_blocks": bool,
}


class GampDecoder:
    """The generalised approximate message passing (GAMP) decoder: Algorithm 1 of arXiv:1701.03590.

    Each iteration compares the received samples with the codeword that the present estimate predicts,
    correlates the residual with every column, and turns each section's correlations into probabilities.
    A frame stops as soon as it is certain, or meets the checks of its outer code. Threads may share a
    decoder, and its arguments are attributes that can be set between calls.

    A direct code's sections do not overlap, so there the iteration is belief propagation on the outer code.

    Args:
        code: The code.
        channel: The channel that the samples have come through.
        t_max: The most iterations per frame. The default is 200 + 25·(L_c - 1).
        tolerance: A frame stops when the squared change of its posteriors, per section, is below this.
        patience: A frame is given up after so many iterations without progress. The default is 300 for any
            coupled code, 30 for an uncoupled one with an outer code, and 120 for the rest.
        skip_blocks: Whether a coupled code's blocks are updated in turn, and only near its decoding wave.
            With False, every block is updated at once in every iteration, as in the paper.

    Example:
        >>> from sparc_stream import parse_channel
        >>> code = SparcCode(sections=4, section_size=16, rate=0.25)
        >>> GampDecoder(code, parse_channel("awgn:20dB")).decode(code.encode([[3, 0, 15, 7]])).symbols
        array([[ 3,  0, 15,  7]], dtype=int32)
    """

    _orthogonal: ClassVar[bool] = False
    _tables: Mapping[object, tuple[Matrix, dict[str, Any]]] = MappingProxyType({})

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
        self._code, self.channel = self._suitable(code), channel
        self.t_max, self.tolerance, self.patience, self.skip_blocks = t_max, tolerance, patience, skip_blocks

    def _suitable(self, code: SparcCode) -> SparcCode:
        if self._orthogonal and valid_code(code).operator == "gaussian":
            raise InputError("VAMP relies on orthogonal rows, so it needs the hadamard operator; try GAMP")
        return valid_code(code)

    @property
    def code(self) -> SparcCode:
        return self._code

    @code.setter
    def code(self, code: SparcCode) -> None:
        self._code = self._suitable(code)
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
        with contextlib.suppress(InputError):  # a channel that is for decoding only has no capacity
            if rate > (capacity := self._channel.capacity()):
                problem = f"the rate {rate:.4g} is above the capacity of {self._channel}, {capacity:.4g}"
                warnings.warn(f"{problem}; expect frames to fail", RateWarning, stacklevel=4)

    @property
    def t_max(self) -> int:
        for_this_code = 200 + 25 * (self._code.column_blocks - 1)  # a wave needs time to cross each block
        return self._t_max or for_this_code

    @t_max.setter
    def t_max(self, value: int | None) -> None:
        self._t_max = value

    @property
    def patience(self) -> int:
        if self._patience:
            return self._patience
        if self._code.coupling:
            return 300  # a wave can stall for long and still move on
        return 30 if self._code.outer else 120  # an outer code that stalls seldom does

    @patience.setter
    def patience(self, value: int | None) -> None:
        self._patience = value

    def __setattr__(self, name: str, value: Any) -> None:
        follows_the_code = value is None and name in ("t_max", "patience")
        if name in OPTIONS and not follows_the_code:
            value = OPTIONS[name](value)
        super().__setattr__(name, value)

    def decode(
        self, received: ArrayLike, *, noise_variance: ArrayLike | None = None, posteriors: bool = True
    ) -> DecodeResult:
        """Decode frames, on the calling thread.

        Args:
            received: The channel's outputs, of shape (frames, M), or (M,) for one frame.
            noise_variance: On `awgn`, `rayleigh` and `bpsk`, the noise's variance against a codeword of unit
                power, in place of the channel's. It is one value, one per frame, or one per sample.
                Infinity erases a sample, which may then be NaN.
            posteriors: Whether to keep the posteriors, which take 4·L·q bytes per frame. The LLRs need them.

        Returns:
            The hard decisions and the soft results.
        """
        code, (received, variances) = self.code, self._checked(received, noise_variance)
        outcome = self._run(np.atleast_2d(received), variances, posteriors, 0)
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
        """Decode one frame, and keep every iteration.

        Args:
            frame: Its M received values.
            noise_variance: As for `decode`.

        Returns:
            The posteriors after each iteration, as float32 of shape (iterations, L, q).
        """
        received, variances = self._checked(frame, noise_variance)
        received = np.atleast_2d(received)
        if len(received) != 1:
            raise InputError(f"trace follows one frame, got {len(received)}")
        outcome = self._run(received, variances, False, self.t_max)
        return self._by_section(outcome.history[: outcome.iterations[0]])

    def _checked(self, received: ArrayLike, noise_variance: ArrayLike | None) -> tuple[Array, Array | None]:
        y = frame_array("received", received, self.code.length)
        source = OutputStep(self.channel, self.code.length)
        variances = source.variances(noise_variance, y.shape)
        if variances is not None:
            variances = np.atleast_2d(variances)
        if source.takes_as_they_are(y):
            return y, variances
        if variances is not None:
            y = np.where(np.isinf(variances).reshape(y.shape), 0, y)
        channel = self.channel
        require(f"values received over {channel}", y, channel.can_output(y), channel.describe_outputs())
        return source.limited(y), variances

    def _by_section(self, flat: Floats) -> Floats:
        return flat.reshape(-1, self.code.sections, self.code.alphabet)

    def _run(self, received: Array, variances: Array | None, posteriors: bool, history: int) -> Outcome:
        frames, columns = len(received), self.code.sections * self.code.alphabet
        outcome = Outcome(
            symbols=np.empty((frames, self.code.sections), np.int32),
            iterations=np.empty(frames, np.int32),
            expected_errors=np.empty(frames),
            posteriors=aligned_empty(frames * bool(posteriors) * columns).reshape(-1, columns),
            history=np.empty((history, columns), np.float32),
        )
        built = self.code._construction
        if isinstance(built, DirectConstruction):
            self._propagate(built, received, variances, outcome)
        else:
            self._pass_messages(built, received, variances, outcome)
        return outcome

    def _pass_messages(
        self, built: Construction, received: Array, variances: Array | None, outcome: Outcome
    ) -> None:
        source = OutputStep(self.channel, self.code.length)
        matrix, setup, state = self._plan(built, source, variances)
        frame_size = self.code.sections * self.code.alphabet + source.size + matrix.dense.size // LANES
        frames_per_call = _frames_per_call(frame_size) if source.has_fixed_size else 1
        for samples, noise, rows in _calls(received, variances, outcome, frames_per_call):
            decode(matrix, setup, state, *source.prepare(samples, noise), rows)

    def _propagate(
        self, built: DirectConstruction, received: Array, variances: Array | None, outcome: Outcome
    ) -> None:
        local = self._local
        if getattr(local, "key", None) is not built:
            local.key, local.state = built, new_memory(built)
        frame_size = local.state.messages.size + _LLR_COST * self.code.length
        for samples, noise, rows in _calls(received, variances, outcome, _frames_per_call(frame_size)):
            llrs = sample_llrs(self.code, self.channel, samples, noise)
            direct.decode(built.layout, built.graph, local.state, self.t_max, self.patience, llrs, rows)

    def _plan(
        self, built: Construction, source: OutputStep, variances: Array | None
    ) -> tuple[Matrix, DecoderSetup, State]:
        """The tables and this thread's memory last while the code and the output step do."""
        local = self._local
        key = built, source.output, source.curves
        if key not in (plans := self._tables):
            plans = self._tables = {key: lay_out(built, source)}
        if getattr(local, "key", None) != key:
            local.key, local.state = key, new_state(built, source, self._orthogonal)
            local.options = None
        matrix, tables = plans[key]
        options = {name: getattr(self, name) for name in OPTIONS}
        options["output"], options["noise"] = source.output_step(variances)
        if local.options != options:
            local.setup = DecoderSetup(**tables, **options, orthogonal=self._orthogonal)
            local.options = options
        return matrix, local.setup, local.state

    @functools.cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_local", "_tables")}


def _frames_per_call(frame_size: int) -> int:
    return max(1, _CALL_SIZE // frame_size)


def _calls(
    received: Array, variances: Array | None, outcome: Outcome, frames_per_call: int
) -> Iterator[tuple[Array, Array | None, Outcome]]:
    """The same, in parts for one kernel call each. No frames still make a call, which loads the kernel."""
    for first in range(0, max(len(received), 1), frames_per_call):
        part = slice(first, first + frames_per_call)
        rows = Outcome._make([*(array[part] for array in outcome[:-1]), outcome.history])
        yield received[part], None if variances is None else variances[part], rows


class VampDecoder(GampDecoder):
    """The vector approximate message passing (VAMP) decoder, with the methods and results of `GampDecoder`.

    It uses the orthogonality of Hadamard rows, which GAMP ignores. That pays when M is a large share of
    L·B, so it is the decoder for signed sections and outer codes, such as the presets `r0.5` to `r2.5`.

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
    """The name that was asked for. Failing that, the paper's decoder for its codes, and VAMP for ours."""
    if asked is not None:
        return asked
    return "vamp" if (valid_code(code).signed or code.outer) and code.operator == "hadamard" else "gamp"


def decoder_named(name: str) -> type[GampDecoder]:
    if name not in ("gamp", "vamp"):
        raise InputError(f"the decoder must be gamp or vamp, got {name!r}")
    return GampDecoder if name == "gamp" else VampDecoder
