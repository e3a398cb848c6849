"""The `plain` waveform: a preamble and then the codeword as it is, for a steady gain and phase."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.interference.notches import NO_NOTCHES
from sparc_stream.radio.waveforms.base import (
    DemodulatedFrame,
    PreambleEstimate,
    Waveform,
    agreement_of,
    as_pairs,
    excerpt,
)
from sparc_stream.radio.waveforms.known_symbols import Part, qpsk
from sparc_stream.radio.waveforms.plain_preamble import COMMON, AnyDetector, Detector


class Plain(Waveform):
    """In real or complex items. Without a `preamble`, something else must mark the frames."""

    name = "plain"
    bounded = False
    needs_iq = False
    tracks_channel = False
    least_agreement = 8.0  # there is no search over frequency, and the preamble has been matched already

    def __init__(self, code: CodeParameters, width: int = 2, preamble: bool = True) -> None:
        super().__init__(code)
        self.width, self.detector = width, Detector(code, width)
        self.head = len(self.detector.pattern) if preamble else 0
        self.span = self.opening = self.head
        self.length = self.head + -(-code.length // width)

    @classmethod
    def of(cls, code: CodeParameters, width: int, framing: str) -> Self:
        return cls(code, width, framing == "preamble")

    @classmethod
    def searchers(cls, waveforms: Sequence[Self]) -> Sequence[Waveform]:
        """The first code's own search finds it in a little more noise than the search for any code does."""
        return waveforms if len(waveforms) == 1 else [waveforms[0], _AnyPlain(waveforms)]

    def modulate(self, codewords: Array) -> Array:
        heads = np.tile(self.detector.pattern[: self.head], (len(codewords), 1))
        return np.hstack([heads, as_pairs(codewords) if self.width == 2 else codewords])

    def filler(self, count: int) -> Array:
        symbols = qpsk(Part.FILLER, count)
        return symbols if self.width == 2 else symbols.real

    def search(self, signal: Array, first: int, stop: int) -> tuple[int, PreambleEstimate] | None:
        found = self.detector.search(signal[first : stop + self.head - 1])
        return found and (first + found[0], found[1])

    def confirm(
        self, signal: Array, start: int, previous: PreambleEstimate
    ) -> tuple[int, PreambleEstimate] | None:
        fit = self.detector.fit(signal[start:], previous.mirrored, expected=True)
        return (start, replace(fit, step=fit.gain / previous.gain)) if fit else None

    def refit(self, signal: Array, start: int, fit: PreambleEstimate) -> PreambleEstimate:
        own = self.detector.fit(signal[start:], fit.mirrored, expected=True)
        return fit if own is None or own.gain == fit.gain else own

    def agreement(self, signal: Array, start: int, fit: PreambleEstimate) -> float:
        """That of the part of the preamble that depends on the code."""
        common = COMMON // self.width
        heard = excerpt(signal, start + common, start + self.head)
        heard[np.isnan(heard)] = 0
        return agreement_of(self.detector.pattern[common:], heard.conj() if fit.mirrored else heard)

    def demodulate(
        self, signal: Array, start: int, fit: PreambleEstimate, notches: Doubles = NO_NOTCHES
    ) -> DemodulatedFrame:
        body = excerpt(signal, start + self.head, start + self.length)
        body = body.conj() if fit.mirrored else body
        body *= 1 / fit.gain if self.width == 2 else 1 / fit.gain.real
        if self.head and fit.step is None and (following := self.confirm(signal, start + self.length, fit)):
            fit = replace(fit, step=following[1].step)
        samples = body.view(float)[: self.code.length]
        if not self.head:
            return DemodulatedFrame(samples, self.length, fit)
        return DemodulatedFrame(
            samples, self.length, fit, noise=fit.noise, agreement=self.agreement(signal, start, fit)
        )


class _AnyPlain(Plain):
    """Stands for several codes' waveforms in a search."""

    def __init__(self, waveforms: Sequence[Plain]) -> None:
        super().__init__(waveforms[0].code, waveforms[0].width)
        self.span = max(waveform.span for waveform in waveforms)
        self._any = AnyDetector([waveform.detector for waveform in waveforms], self.width)

    def search(self, signal: Array, first: int, stop: int) -> tuple[int, PreambleEstimate] | None:
        found = self._any.search(signal[first:], stop - first)
        return found and (first + found[0], found[1])
