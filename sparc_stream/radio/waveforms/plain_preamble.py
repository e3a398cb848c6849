"""The known samples before each `plain` frame, which give its place, its gain and its phase.

The first 64 are the same for every code and the rest depend on the code, so a receiver can tell a
frame of another code from noise.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats, read_only
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.book import fingerprint
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.kernels.receiver.search.signs import sign_matches, sign_words, strengths
from sparc_stream.radio.waveforms.base import PreambleEstimate

COMMON = 64

_SHORTEST, _LONGEST = 128, 4096
_SURE = 48.0  # length × squared correlation, which noise reaches less than once in 10^10 places
_CANDIDATE = 20.0  # the same for the samples' signs, which keep 2/π of it or more
_COMMON_CANDIDATE = 12.0  # and for the signs of the common part alone
_WHEN_EXPECTED = 0.75  # of the threshold, at the one place where the next frame is due


def _signs(seed: int, part: int, count: int) -> Floats:
    return (splitmix.halfwords(seed, Stream.PREAMBLE, part, count)[0] & 1).astype(np.float32) * 2 - 1


def preamble_of(code: CodeParameters) -> Floats:
    """±1 samples; more of them at the low rates that work in deep noise."""
    length = _SHORTEST
    while length < _LONGEST and length * code.rate < 51.2:
        length *= 2
    return np.concatenate([_signs(0, 0, COMMON), _signs(fingerprint(code), 1, length - COMMON)])


def as_signal(samples: Floats, width: int) -> Array:
    """Real samples as they are, or pairs of them as complex numbers."""
    return samples.view(np.complex64) if width == 2 else samples


def correlations(signal: Array, pattern: Array) -> Array:
    """From 0 to 1, how well the pattern fits at each place, whatever the gain and phase."""
    if len(signal) < len(pattern):
        return np.empty(0)
    # Direct sums in float64: a running sum or an FFT would let one huge sample spoil its neighbours.
    wide = signal.astype(np.result_type(signal, float))
    energy = np.correlate(np.abs(wide) ** 2, np.ones(len(pattern))) * np.vdot(pattern, pattern).real
    return np.abs(np.correlate(wide, pattern.astype(wide.dtype))) / np.sqrt(energy + 1e-300)


class Detector:
    """Finds one code's preamble in a real (width 1) or complex (width 2) signal, which may be mirrored."""

    def __init__(self, code: CodeParameters, width: int) -> None:
        samples = preamble_of(code)
        self.pattern = as_signal(samples, width)
        self._size, self._common, self._width = len(samples), COMMON // width, width
        self._wide = self.pattern.astype(np.result_type(self.pattern, float))
        self._samples = read_only(samples)
        self._threshold = math.sqrt(_SURE / len(samples))

    @functools.cached_property
    def _signs(self) -> Array:
        return sign_words(self._samples, self._width)

    def fit(self, signal: Array, mirrored: bool, expected: bool) -> PreambleEstimate | None:
        """Measure the preamble at the start of the signal, if there is one."""
        if len(signal) < len(self.pattern):
            return None
        window = signal[: len(self.pattern)].astype(self._wide.dtype)
        window[np.isnan(window)] = 0
        window = window.conj() if mirrored else window
        gain = complex(np.vdot(self._wide, window)) / self._size
        power = float(np.vdot(window, window).real) / self._size
        if abs(gain) <= self._threshold * (_WHEN_EXPECTED if expected else 1) * math.sqrt(power):
            return None
        own = complex(np.vdot(self._wide[self._common :], window[self._common :])) / (self._size - COMMON)
        if not expected and (own / gain).real < 0.7:
            return None
        return PreambleEstimate(gain, max(power / abs(gain) ** 2 - 1, 0.0), mirrored=mirrored)

    def search(self, signal: Array) -> tuple[int, PreambleEstimate] | None:
        """The first preamble in the signal.

        Candidates come from correlating the samples' signs alone, 64 at a time.
        """
        places = len(signal) - len(self.pattern) + 1
        if places < 1:
            return None
        signs = sign_words(signal.view(np.float32), self._width)
        for match in sign_matches(signs, self._signs, len(self.pattern), places, _CANDIDATE).tolist():
            if fit := self.fit(signal[match // 2 :], bool(match % 2), expected=False):
                return match // 2, fit
        return None


class AnyDetector:
    """Finds the preamble of any of several codes, by looking first for the part that they share."""

    def __init__(self, detectors: Sequence[Detector], width: int) -> None:
        self._detectors = detectors
        self._width = width
        self._length = _SHORTEST // width  # of each preamble that is compared
        # The start of each code's preamble, and in the last row the common part alone.
        self._patterns = np.zeros((len(detectors) + 1, _SHORTEST))
        self._patterns[:-1] = [each.pattern.view(np.float32)[:_SHORTEST] for each in detectors]
        self._patterns[-1, :COMMON] = _signs(0, 0, COMMON)
        self._common = as_signal(_signs(0, 0, COMMON), width)
        common = np.zeros(COMMON * width, np.float32)  # the kernel takes whole words of items
        common[:COMMON] = _signs(0, 0, COMMON)
        self._signs = sign_words(read_only(common), width)

    def search(self, signal: Array, places: int) -> tuple[int, PreambleEstimate] | None:
        """The first preamble that starts in one of so many places. A clear one may be of another code."""
        places = min(places, len(signal) - self._length + 1)
        if places < 1:
            return None
        values = signal[: places + self._length].view(np.float32)
        matches = sign_matches(
            sign_words(values, self._width), self._signs, COMMON, places, _COMMON_CANDIDATE
        )
        by_pattern = strengths(values, self._width, matches, self._patterns)
        by_code = by_pattern[:, :-1]
        known = by_code.max(axis=1) > _WHEN_EXPECTED * _SURE
        clear = by_pattern[:, -1] > _SURE
        for k in np.flatnonzero(known | clear):
            start, mirrored = int(matches[k] // 2), bool(matches[k] % 2)
            if fit := self._detectors[by_code[k].argmax()].fit(signal[start:], mirrored, expected=False):
                return start, fit
            if clear[k]:
                return start, self._common_fit(signal[start:], mirrored)
        return None

    def _common_fit(self, signal: Array, mirrored: bool) -> PreambleEstimate:
        window = np.nan_to_num(signal[: len(self._common)].astype(complex))
        gain = complex(np.vdot(self._common, window.conj() if mirrored else window)) / COMMON
        power = float(np.vdot(window, window).real) / COMMON
        return PreambleEstimate(gain, max(power / abs(gain) ** 2 - 1, 0.0), mirrored=mirrored)
