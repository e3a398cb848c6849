"""The `plain` waveform: a preamble and then the codeword as it is, for a steady gain and phase."""

from dataclasses import replace

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.known_symbols import Part, qpsk
from sparc_stream.radio.preamble import Detector
from sparc_stream.radio.waveform import Fit, Reception, Waveform, as_pairs, excerpt


class Plain(Waveform):
    """In real or complex items. Without a `preamble`, something else must mark the frames."""

    name = "plain"
    bounded = False

    def __init__(self, code: CodeParameters, width: int = 2, preamble: bool = True) -> None:
        super().__init__(code)
        self.width, self.detector = width, Detector(code, width)
        self.head = self.span = len(self.detector.pattern) * preamble
        self.length = self.head + -(-code.length // width)

    def modulate(self, codewords: Array) -> Array:
        heads = np.tile(self.detector.pattern[: self.head], (len(codewords), 1))
        return np.hstack([heads, as_pairs(codewords) if self.width == 2 else codewords])

    def filler(self, count: int) -> Array:
        symbols = qpsk(Part.FILLER, count)
        return symbols if self.width == 2 else symbols.real

    def search(self, signal: Array, first: int, stop: int) -> tuple[int, Fit] | None:
        found = self.detector.search(signal[first : stop + self.head - 1])
        return found and (first + found[0], found[1])

    def confirm(self, signal: Array, start: int, previous: Fit) -> tuple[int, Fit] | None:
        fit = self.detector.fit(signal[start:], previous.mirrored, expected=True)
        return (start, replace(fit, step=fit.gain / previous.gain)) if fit else None

    def demodulate(self, signal: Array, start: int, fit: Fit) -> Reception:
        body = excerpt(signal, start + self.head, start + self.length)
        body = body.conj() if fit.mirrored else body
        body *= 1 / fit.gain if self.width == 2 else 1 / fit.gain.real
        if self.head and fit.step is None and (following := self.confirm(signal, start + self.length, fit)):
            fit = replace(fit, step=following[1].step)
        noise = fit.noise if self.head else None
        return Reception(body.view(float)[: self.code.length], self.length, fit, noise=noise)
