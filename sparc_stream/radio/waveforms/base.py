"""The interface of a waveform, which lays a codeword out as a frame, finds such frames and demodulates them.

A frame is a preamble followed by the codeword. Some of its symbols are drawn from the code's fingerprint:
the pilots, or in `plain` the end of the preamble. A received frame's *agreement* says how well those known
symbols match a given code's. It is -ln of the probability that another code's symbols would match as well.

The records here are made for every frame, so they are named tuples, which are cheaper than dataclasses.

An *item* is one real or complex sample, and a codeword has M real *values*. A *mirrored* signal has arrived
as its complex conjugate. An *erased* sample is unknown, and is marked by NaN. A *notch* is a stretch of time
and frequency that the interference filter has removed (interference/notches.py). A *burst* is a series of
frames sent end to end. The *fingerprint* is a number that identifies a code (codes/book.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.book import fingerprint
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.interference.notches import NO_NOTCHES

_CLEAR_NOISE = 0.8  # an SNR of 1 dB; random symbols with our preamble's structure do not match this well


class PreambleEstimate(NamedTuple):
    """The state of the channel, as measured on a received preamble."""

    gain: complex = 1  # only `plain` measures the gain here; the other waveforms track it by their pilots
    noise: float = 0.0  # the variance of a sample, once the gain is divided out
    frequency: float = 0.0  # the offset in cycles per item, once any mirroring is undone
    mirrored: bool = False
    # This gain over the previous frame's. If no frame came just before, the next frame's gain over this one.
    gain_ratio: complex | None = None
    sure: bool = True  # whether the match is too good to come from noise or interference

    @property
    def clear(self) -> bool:
        """Whether the preamble alone proves that the sender is ours.

        A similar modem's preamble may be `sure`, but it is not clear.
        """
        return self.sure and self.noise < _CLEAR_NOISE


class PreambleMatch(NamedTuple):
    """A preamble that has been found in a signal."""

    start: int  # the index of the preamble's first item
    estimate: PreambleEstimate


class ClockEstimate(NamedTuple):
    error: float  # the sender's sample rate divided by the receiver's, minus 1
    precision: float  # 1 over the variance of `error`


class DemodulatedFrame(NamedTuple):
    """A received codeword, and what was measured while demodulating it. None means not measured."""

    samples: Array  # (M,) the codeword at the encoder's scale, plus noise; NaN where erased
    length: int  # the items that the frame took, which a clock error changes
    estimate: PreambleEstimate  # the preamble's estimate, brought up to date for the next frame
    variance: Array | None = None  # (M,) the variance of each sample's noise
    noise: float | None = None  # 1/SNR, from the mean powers of noise and signal
    frequency: float | None = None  # the offset in cycles per item, once any mirroring is undone
    clock: ClockEstimate | None = None
    recognised: bool = True  # whether the pilots are this code's
    agreement: float = 0.0
    # The degrees of freedom spent on tracking gain and phase, as a share of those available.
    movement: float = 0.0


class Waveform(ABC):
    """One code's frames in a real or complex signal, each of whose real values has unit power.

    A subclass is called a *layout*. All lengths are in items.
    """

    name: ClassVar[str]
    bounded: ClassVar[bool] = True  # whether the sender keeps every item within the unit circle
    lead_in: ClassVar[int] = 0  # the default length of the filler before a burst
    tail: ClassVar[int] = 0  # the default length of the zeros after a burst
    occupancy: ClassVar[float] = 1.0  # the share of the band that the signal fills
    needs_iq: ClassVar[bool] = True
    tracks_channel: ClassVar[bool] = True  # whether pilots follow the gain and the phase through a frame
    # Whether the signal may be sampled at any instants, as it is behind a tuner.
    recovers_timing: ClassVar[bool] = False
    # Another code's pilots stay below this agreement, even at the best point of a search.
    least_agreement: ClassVar[float] = 15.0
    timing_slack: ClassVar[int] = 0  # how far echoes may move a frame's apparent start

    width: int = 2  # real values in an item
    preamble_length: int
    length: int  # the whole frame, with its preamble
    length_slack: int = 0  # how much longer a clock error may make a received frame
    search_span: int  # how many items `search` and `confirm` need, counting from a preamble's start
    opening_length: int  # how many items `agreement` needs, counting from a frame's start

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
        """Look for the preamble that is due at `start`. `previous` is the preceding frame's estimate."""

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
        harms all its samples alike, and the known symbols measure that harm as noise.
        """
