"""The interface of a waveform, which lays a codeword out as a frame, finds such frames and demodulates them.

A frame is a preamble followed by the codeword. Some of its symbols are drawn from the code's fingerprint:
the pilots, or in `plain` the end of the preamble. A received frame's *agreement* says how well those known
symbols match a given code's. It is -ln of the chance that another code's would match as well.

The records here are made for every frame, so they are named tuples, which are cheaper than dataclasses.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.book import fingerprint
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.interference.notches import NO_NOTCHES

_CLEAR_NOISE = 0.8  # an SNR of 1 dB, which random symbols in our preamble's shape do not reach


class PreambleEstimate(NamedTuple):
    """The state of the channel, as measured on a received preamble."""

    gain: complex = 1
    noise: float = 0.0  # the variance of a sample, once the gain is divided out
    frequency: float = 0.0  # the offset, in cycles per item
    mirrored: bool = False
    gain_ratio: complex | None = None  # this gain over the previous frame's, or else the next one's over this
    sure: bool = True  # whether the match is too good to come from noise or interference

    @property
    def clear(self) -> bool:
        """Whether the preamble alone proves that the sender is ours. A similar modem's may be `sure`."""
        return self.sure and self.noise < _CLEAR_NOISE


class PreambleMatch(NamedTuple):
    """A preamble that has been found in a signal."""

    start: int
    estimate: PreambleEstimate


class ClockEstimate(NamedTuple):
    error: float  # the sender's sample rate over ours, less 1
    precision: float  # 1/variance of that estimate


class DemodulatedFrame(NamedTuple):
    """A received codeword, and what was measured while demodulating it. None means not measured."""

    samples: Array  # (M,) as the encoder put them out, plus noise; NaN where erased
    length: int  # the items that the frame took, which a clock error changes
    estimate: PreambleEstimate  # brought up to date, for the frame that follows
    variance: Array | None = None  # (M,) of each sample's noise
    noise: float | None = None  # 1/SNR, from the mean powers of noise and signal
    frequency: float | None = None  # the offset, in cycles per item
    clock: ClockEstimate | None = None
    recognised: bool = True  # whether the pilots are this code's
    agreement: float = 0.0
    movement: float = 0.0  # the share of the pilots that went into following the gain and phase


class Waveform(ABC):
    """One code's frames in a real or complex signal, each of whose real values has unit power.

    A subclass is called a *layout*. All lengths are in items.
    """

    name: ClassVar[str]
    bounded: ClassVar[bool] = True  # whether it is sent within ±1
    lead_in: ClassVar[int] = 0  # the default length of the filler before a burst
    tail: ClassVar[int] = 0  # the default length of the zeros after a burst
    occupancy: ClassVar[float] = 1.0  # the share of the band that it fills
    needs_iq: ClassVar[bool] = True
    tracks_channel: ClassVar[bool] = True  # whether pilots follow the gain and the phase through a frame
    # Whether the signal may be sampled at any instants, as it is behind a tuner.
    recovers_timing: ClassVar[bool] = False
    # Another code's pilots stay below this agreement, even at the best point of a search.
    least_agreement: ClassVar[float] = 15.0
    timing_slack: ClassVar[int] = 0  # how far echoes may seem to move a frame's start

    width: int = 2  # real values in an item
    preamble_length: int
    length: int  # of the whole frame
    length_slack: int = 0  # how much longer a clock error may make a received frame
    search_span: int  # the items from a preamble's start on that `search` and `confirm` need
    opening_length: int  # the items from a frame's start on that `agreement` needs

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self.fingerprint = fingerprint(code)

    @classmethod
    @abstractmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        """Make the waveform for a code. Raises InputError if the layout cannot have that width or framing."""

    @classmethod
    @abstractmethod
    def searchers(cls, waveforms: Sequence[Self]) -> Sequence["Waveform"]:
        """A few waveforms whose `search` methods, between them, find the preamble of any of `waveforms`."""

    @abstractmethod
    def modulate(self, codewords: Array) -> Array:
        """Turn (frames, M) samples into (frames, length) items."""

    @abstractmethod
    def filler(self, count: int) -> Array:
        """Items that look like a frame's to a gain or timing loop, and hold no preamble."""

    @abstractmethod
    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        """Find the earliest preamble that starts from `first` to before `stop`."""

    @abstractmethod
    def confirm(self, signal: Array, start: int, previous: PreambleEstimate) -> PreambleMatch | None:
        """Look for the preamble that is due at `start`, straight after a frame with the `previous` one."""

    def remeasure(self, signal: Array, start: int, estimate: PreambleEstimate) -> PreambleEstimate:
        """Measure the preamble at `start` again, since `estimate` may have been made for another code."""
        return estimate

    @abstractmethod
    def agreement(self, signal: Array, start: int, estimate: PreambleEstimate) -> float:
        """The agreement of the frame at `start` with this code, from its first `opening_length` items."""

    @abstractmethod
    def demodulate(
        self, signal: Array, start: int, estimate: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        """Demodulate the frame at `start`. Items that are NaN, or beyond the signal's end, count as erased.

        The places of the `notches` count from `start`. A single-carrier waveform can ignore them: a notch
        falls evenly on all its samples, and the known ones measure it as noise.
        """
