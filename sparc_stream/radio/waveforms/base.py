"""What every waveform offers: a codeword as a frame of items, and the way back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.book import fingerprint
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.interference.notches import NO_NOTCHES

_CLEAR_NOISE = 0.8  # an SNR of 1 dB, which random symbols in our preamble's shape do not reach


@dataclass(frozen=True)
class PreambleEstimate:
    """What a received preamble says about its frame."""

    gain: complex = 1
    noise: float = 0.0  # variance of a sample, once the gain is divided out
    frequency: float = 0.0  # cycles per item
    mirrored: bool = False
    step: complex | None = None  # the gain's ratio to that of the frame before, or the next one's to this
    sure: bool = True  # whether it is beyond what noise or interference could pass for

    @property
    def clear(self) -> bool:
        """Whether it is ours beyond doubt, with no pilots to say so. A like modem's may seem `sure`."""
        return self.sure and self.noise < _CLEAR_NOISE


@dataclass(frozen=True)
class DemodulatedFrame:
    """One frame, demodulated, and what was measured on the way. None is for what was not."""

    samples: Array  # (M,) as the encoder put them out, plus noise; NaN where erased
    length: int  # the items that the frame took, which a clock error changes
    fit: PreambleEstimate  # brought up to date, for the frame that follows
    variance: Array | None = None  # (M,) of that noise
    noise: float | None = None  # 1/SNR, from the mean powers of noise and signal
    frequency: float | None = None  # cycles per item
    clock: tuple[float, float] | None = None  # the sender's sample rate over ours, less 1; and 1/variance
    recognised: bool = True  # whether the pilots are this code's
    agreement: float = 0.0  # how strongly: -ln of the chance that another code's would agree as well
    movement: float = 0.0  # the share of the pilots that went into following the gain and phase


class Waveform(ABC):
    """A layout of frames in a real or complex signal, each of whose real values has unit power."""

    name: ClassVar[str]
    bounded: ClassVar[bool] = True  # whether it is sent within ±1
    lead_in: ClassVar[int] = 0  # items before a burst, by default
    tail: ClassVar[int] = 0  # and after it
    occupancy: ClassVar[float] = 1.0  # the share of the band that it fills
    needs_iq: ClassVar[bool] = True
    tracks_channel: ClassVar[bool] = True  # whether pilots follow the gain and the phase through a frame
    recovers_timing: ClassVar[bool] = (
        False  # whether its samples may be taken at any instants, as a tuner's are
    )
    least_agreement: ClassVar[float] = (
        15.0  # which the best of a search over another code's pilots stays below
    )

    timing_slack: ClassVar[int] = 0  # items by which echoes may seem to move a frame's start

    width: int = 2  # real values in an item
    head: int  # items in the preamble
    length: int  # and in the whole frame
    slack: int = 0  # by which a received frame may be longer
    span: int  # items from its start on that `search` and `confirm` need to judge a preamble
    opening: int  # and that `agreement` needs

    def __init__(self, code: CodeParameters) -> None:
        self.code = code
        self.fingerprint = fingerprint(code)

    @classmethod
    @abstractmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        """This waveform for a code, in items of that width and with that framing, or an InputError."""

    @classmethod
    @abstractmethod
    def searchers(cls, waveforms: Sequence[Self]) -> Sequence["Waveform"]:
        """A few waveforms whose `search` finds the preamble of any of these."""

    @abstractmethod
    def modulate(self, codewords: Array) -> Array:
        """(frames, M) samples as (frames, length) items."""

    @abstractmethod
    def filler(self, count: int) -> Array:
        """Items that look like a frame's to a gain or timing loop, and hold no preamble."""

    @abstractmethod
    def search(self, signal: Array, first: int, stop: int) -> tuple[int, PreambleEstimate] | None:
        """The earliest preamble that starts from `first` to before `stop`."""

    @abstractmethod
    def confirm(
        self, signal: Array, start: int, previous: PreambleEstimate
    ) -> tuple[int, PreambleEstimate] | None:
        """The preamble that is due at `start`, straight after a frame."""

    def refit(self, signal: Array, start: int, fit: PreambleEstimate) -> PreambleEstimate:
        """What the preamble at `start` says, if `fit` may have been measured with another code's."""
        return fit

    @abstractmethod
    def agreement(self, signal: Array, start: int, fit: PreambleEstimate) -> float:
        """That of a `DemodulatedFrame`, for the opening of the frame at `start` alone."""

    @abstractmethod
    def demodulate(
        self, signal: Array, start: int, fit: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        """The frame at `start`. Items that are NaN, or beyond the signal's end, count as erased.

        The places of the `notches` count from `start`. With a single carrier, a notch falls evenly on all
        the samples, and the known ones measure it as noise.
        """


def excerpt(signal: Array, first: int, stop: int) -> Array:
    """A copy of signal[first:stop] in double precision, with NaN where that lies outside the signal."""
    part = np.empty(stop - first, np.result_type(signal, float))
    inside = signal[max(first, 0) : max(stop, 0)]
    before = min(max(-first, 0), len(part))
    part[:before] = part[before + len(inside) :] = (
        np.nan if part.dtype.kind == "f" else complex(np.nan, np.nan)
    )
    part[before : before + len(inside)] = inside
    return part


def agreement_of(known: Array, heard: Array) -> float:
    """-ln of the chance that unrelated samples correlate so well with the known ones, at any phase."""
    energy = np.vdot(known, known).real * np.vdot(heard, heard).real
    if not 0 < energy < math.inf:
        return 0.0
    explained = min(abs(np.vdot(known, heard)) ** 2 / energy, 1 - 1e-12)
    freedom = len(heard) - 1 if np.iscomplexobj(heard) else (len(heard) - 1) / 2
    return -freedom * math.log1p(-explained)


def as_pairs(codewords: Array) -> Array:
    """Rows of real samples as complex ones, I then Q. An odd row gets one more sample, +1."""
    padded = np.ones((len(codewords), codewords.shape[1] + codewords.shape[1] % 2), np.float32)
    padded[:, : codewords.shape[1]] = codewords
    return padded.view(np.complex64)


def phasors(frequency: float, count: int) -> Array:
    """exp(2πj·frequency·n) for n below `count`, from two short tables."""
    side = math.isqrt(count) + 1
    steps = 2j * np.pi * frequency * np.arange(side)
    return np.outer(np.exp(steps * side), np.exp(steps)).ravel()[:count]
