"""The `plain` waveform: a preamble and then the codeword as it is, for a steady gain and phase.

The receiver measures one gain and phase on the preamble (see plain_preamble.py), and divides the codeword by
that gain.

An *item* is one real or complex sample, and its *width* is the number of real *values* in it: 1, or 2 for I
and Q. A *mirrored* signal has arrived as its complex conjugate. *Agreement* is how well a frame's known
symbols match a code's (see base.py).
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, ceil_div
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.signals import as_pairs, padded_slice
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, PreambleMatch, Waveform
from sparc_stream.radio.waveforms.known_symbols import Part, qpsk
from sparc_stream.radio.waveforms.plain_preamble import COMMON_SAMPLES, AnyCodeDetector, Detector


class Plain(Waveform):
    """The items may be real or complex. If `preamble` is false, the framing must mark the frames instead."""

    name = "plain"
    bounded = False
    needs_iq = False
    tracks_channel = False
    # The threshold is lower here, since no frequencies are searched and the preamble has matched already.
    least_agreement = 8.0

    def __init__(self, code: CodeParameters, width: int = 2, preamble: bool = True) -> None:
        super().__init__(code)
        self.width = width
        self.detector = Detector(code, width)
        self.preamble_length = len(self.detector.pattern) if preamble else 0
        self.search_span = self.preamble_length
        self.opening_length = self.preamble_length
        self.length = self.preamble_length + ceil_div(code.length, width)

    @classmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        return cls(code, width, framing == "preamble")

    @classmethod
    def searchers(cls, waveforms: Sequence[Self]) -> Sequence[Waveform]:
        """Several codes share one search. The first code also keeps its own, which works in more noise."""
        return waveforms if len(waveforms) == 1 else [waveforms[0], _AnyPlain(waveforms)]

    def modulate(self, codewords: Array) -> Array:
        preambles = np.tile(self.detector.pattern[: self.preamble_length], (len(codewords), 1))
        bodies = as_pairs(codewords) if self.width == 2 else codewords
        return np.hstack([preambles, bodies])

    def filler(self, count: int) -> Array:
        symbols = qpsk(Part.FILLER, count)
        return symbols if self.width == 2 else symbols.real

    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        return self.detector.search(signal, first, stop)

    def confirm(self, signal: Array, start: int, previous: PreambleEstimate) -> PreambleMatch | None:
        estimate = self.detector.measure(signal[start:], previous.mirrored, expected=True)
        if estimate is None:
            return None
        return PreambleMatch(start, estimate._replace(gain_ratio=estimate.gain / previous.gain))

    def remeasure(self, signal: Array, start: int, estimate: PreambleEstimate) -> PreambleEstimate:
        own = self.detector.measure(signal[start:], estimate.mirrored, expected=True)
        if own is None or own.gain == estimate.gain:
            return estimate  # the earlier estimate is kept, since it also has the gain ratio
        return own

    def agreement(self, signal: Array, start: int, estimate: PreambleEstimate) -> float:
        """The agreement of the part of the preamble that depends on the code, since there are no pilots."""
        common = COMMON_SAMPLES // self.width
        heard = padded_slice(signal, start + common, start + self.preamble_length)
        heard[np.isnan(heard)] = 0
        return _agreement(self.detector.pattern[common:], heard.conj() if estimate.mirrored else heard)

    def demodulate(
        self, signal: Array, start: int, estimate: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        body = padded_slice(signal, start + self.preamble_length, start + self.length)
        if estimate.mirrored:
            body = body.conj()
        gain = estimate.gain if self.width == 2 else estimate.gain.real
        body *= 1 / gain
        samples = body.view(float)[: self.code.length]
        if not self.preamble_length:
            return DemodulatedFrame(samples, self.length, estimate)
        if estimate.gain_ratio is None:  # no frame came just before, so compare with the next frame
            following = self.confirm(signal, start + self.length, estimate)
            if following:
                estimate = estimate._replace(gain_ratio=following.estimate.gain_ratio)
        agreement = self.agreement(signal, start, estimate)
        return DemodulatedFrame(samples, self.length, estimate, noise=estimate.noise, agreement=agreement)


class _AnyPlain(Plain):
    """Stands for several codes' waveforms in a search."""

    def __init__(self, waveforms: Sequence[Plain]) -> None:
        super().__init__(waveforms[0].code, waveforms[0].width)
        self.search_span = max(waveform.search_span for waveform in waveforms)
        self._any_code = AnyCodeDetector([waveform.detector for waveform in waveforms], self.width)

    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        return self._any_code.search(signal, first, stop)


def _agreement(known: Array, heard: Array) -> float:
    """-ln of the chance that unrelated samples correlate this well with the known ones, at any phase."""
    energy = np.vdot(known, known).real * np.vdot(heard, heard).real
    if not 0 < energy < math.inf:
        return 0.0
    explained = min(abs(np.vdot(known, heard)) ** 2 / energy, 1 - 1e-12)
    # For n unrelated complex samples, the share explained exceeds e with the probability (1 - e)^(n - 1). For
    # real samples the exponent is about half of that.
    degrees_of_freedom = len(heard) - 1 if np.iscomplexobj(heard) else (len(heard) - 1) / 2
    return -degrees_of_freedom * math.log1p(-explained)
