"""The known ±1 samples before each `plain` frame, which give its place, its gain and its phase.

The first 64, the *common part*, are the same for every code. The rest depend on the code, so a receiver can
tell a frame of another code from noise. A match's *strength* is its length times its squared correlation.

A search first correlates the samples' signs alone, 64 at a time, and measures only the places where the signs
match. The kernel gives each such place as twice its index, plus 1 if the match is mirrored. A *sample* here
is one real value. An *item* of the signal holds `width` of them: 1, or 2 for I and Q. A *place* is an item's
index. A *mirrored* signal has arrived as its complex conjugate.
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
from sparc_stream.radio.signals import as_signal
from sparc_stream.radio.waveforms.base import PreambleEstimate, PreambleMatch

COMMON_SAMPLES = 64

_SHORTEST, _LONGEST = 128, 4096  # samples in a preamble
_LEAST_LENGTH_TIMES_RATE = 51.2  # the shortest preamble therefore serves rates from 0.4 up
_SURE_STRENGTH = 48.0  # noise reaches this strength less than once in 10^10 places
_SIGNS_STRENGTH = 20.0  # the threshold for the samples' signs, which keep 2/π of the strength or more
_COMMON_SIGNS_STRENGTH = 12.0  # the threshold for the signs of the common part alone
_EXPECTED_FACTOR = 0.75  # this lowers the threshold at the one place where the next frame is due
_LEAST_OWN_GAIN = 0.7  # the least ratio of the gain on the code's own part to the gain on the whole preamble


def _random_signs(seed: int, part: int, count: int) -> Floats:
    return (splitmix.halfwords(seed, Stream.PREAMBLE, part, count)[0] & 1).astype(np.float32) * 2 - 1


def _common_part() -> Floats:
    return _random_signs(seed=0, part=0, count=COMMON_SAMPLES)


def preamble_of(code: CodeParameters) -> Floats:
    """The preamble's samples. A code of a low rate works in deep noise, and so gets more of them."""
    length = _SHORTEST
    while length < _LONGEST and length * code.rate < _LEAST_LENGTH_TIMES_RATE:
        length *= 2
    own_part = _random_signs(seed=fingerprint(code), part=1, count=length - COMMON_SAMPLES)
    return np.concatenate([_common_part(), own_part])


def _place_and_mirroring(sign_match: int) -> tuple[int, bool]:
    return sign_match // 2, sign_match % 2 == 1


def _estimate(gain: complex, power: float, mirrored: bool) -> PreambleEstimate:
    """The estimate for this gain and mean power. All the power that the gain does not explain is noise."""
    return PreambleEstimate(gain, noise=max(power / abs(gain) ** 2 - 1, 0.0), mirrored=mirrored)


class Detector:
    """Finds one code's preamble in a real (width 1) or complex (width 2) signal, which may be mirrored."""

    def __init__(self, code: CodeParameters, width: int) -> None:
        samples = preamble_of(code)
        self.pattern = as_signal(samples, width)  # the preamble, as items
        self._samples = read_only(samples)
        self._width = width
        self._precise_pattern = self.pattern.astype(np.result_type(self.pattern, float))
        self._least_correlation = math.sqrt(_SURE_STRENGTH / len(samples))

    @functools.cached_property
    def _sign_words(self) -> Array:
        return sign_words(self._samples, self._width)

    def measure(self, signal: Array, mirrored: bool, expected: bool) -> PreambleEstimate | None:
        """Measure the preamble at the signal's start, if there is one. An `expected` one may be weaker."""
        pattern = self._precise_pattern
        if len(signal) < len(pattern):
            return None
        window = signal[: len(pattern)].astype(pattern.dtype)
        window[np.isnan(window)] = 0
        if mirrored:
            window = window.conj()
        gain = complex(np.vdot(pattern, window)) / len(self._samples)
        power = float(np.vdot(window, window).real) / len(self._samples)
        least_correlation = self._least_correlation
        if expected:
            least_correlation *= _EXPECTED_FACTOR
        if abs(gain) <= least_correlation * math.sqrt(power):
            return None
        if not expected and self._is_of_another_code(window, gain):
            return None
        return _estimate(gain, power, mirrored)

    def _is_of_another_code(self, window: Array, gain: complex) -> bool:
        """Whether the match is mostly due to the common part, as it is for another code's preamble."""
        own = slice(COMMON_SAMPLES // self._width, None)
        own_samples = len(self._samples) - COMMON_SAMPLES
        own_gain = complex(np.vdot(self._precise_pattern[own], window[own])) / own_samples
        return (own_gain / gain).real < _LEAST_OWN_GAIN

    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        """Find the earliest preamble that starts from `first` to before `stop`."""
        length = len(self.pattern)
        stretch = signal[first : stop + length - 1]
        places = len(stretch) - length + 1
        if places < 1:
            return None
        signs = sign_words(stretch.view(np.float32), self._width)
        for sign_match in sign_matches(signs, self._sign_words, length, places, _SIGNS_STRENGTH).tolist():
            place, mirrored = _place_and_mirroring(sign_match)
            if estimate := self.measure(stretch[place:], mirrored, expected=False):
                return PreambleMatch(first + place, estimate)
        return None


class AnyCodeDetector:
    """Finds the preamble of any of several codes, by looking first for the common part."""

    def __init__(self, detectors: Sequence[Detector], width: int) -> None:
        self._detectors = detectors
        self._width = width
        self._compared_items = _SHORTEST // width  # only this many items of each preamble are compared
        common = _common_part()
        self._common_items = as_signal(common, width)
        # A row for the start of each code's preamble, and a last row for the common part alone.
        self._patterns = np.zeros((len(detectors) + 1, _SHORTEST))
        self._patterns[:-1] = [detector.pattern.view(np.float32)[:_SHORTEST] for detector in detectors]
        self._patterns[-1, :COMMON_SAMPLES] = common
        padded = np.zeros(COMMON_SAMPLES * width, np.float32)  # the kernel takes whole words of items
        padded[:COMMON_SAMPLES] = common
        self._common_sign_words = sign_words(read_only(padded), width)

    def search(self, signal: Array, first: int, stop: int) -> PreambleMatch | None:
        """Find the earliest preamble that starts from `first` to before `stop`.

        A strong common part is reported even if the rest matches no known code.
        """
        stretch = signal[first:]
        places = min(stop - first, len(stretch) - self._compared_items + 1)
        if places < 1:
            return None
        values = stretch[: places + self._compared_items].view(np.float32)
        signs = sign_words(values, self._width)
        matches = sign_matches(signs, self._common_sign_words, COMMON_SAMPLES, places, _COMMON_SIGNS_STRENGTH)
        # A row for each of the matches, and a column for each row of `_patterns`.
        by_pattern = strengths(values, self._width, matches, self._patterns)
        by_code = by_pattern[:, :-1]
        some_code_matches = by_code.max(axis=1) > _EXPECTED_FACTOR * _SURE_STRENGTH
        common_part_is_sure = by_pattern[:, -1] > _SURE_STRENGTH
        for k in np.flatnonzero(some_code_matches | common_part_is_sure):
            place, mirrored = _place_and_mirroring(int(matches[k]))
            likeliest = self._detectors[by_code[k].argmax()]
            if estimate := likeliest.measure(stretch[place:], mirrored, expected=False):
                return PreambleMatch(first + place, estimate)
            if common_part_is_sure[k]:
                return PreambleMatch(first + place, self._measure_common_part(stretch[place:], mirrored))
        return None

    def _measure_common_part(self, signal: Array, mirrored: bool) -> PreambleEstimate:
        window = np.nan_to_num(signal[: len(self._common_items)].astype(complex))
        if mirrored:
            window = window.conj()
        gain = complex(np.vdot(self._common_items, window)) / COMMON_SAMPLES
        power = float(np.vdot(window, window).real) / COMMON_SAMPLES
        return _estimate(gain, power, mirrored)
