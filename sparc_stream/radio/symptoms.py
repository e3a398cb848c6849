"""Signs of trouble in a frame that has been found.

The receiver examines each frame, since it cannot know which will fail, and notes the worst sign in the
frame's meta. For the frames that do fail, a sink has `failure_causes` put that note into words.
"""

import math

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, read_only
from sparc_stream.channels.base import Channel
from sparc_stream.formats.samples import SampleType
from sparc_stream.kernels.receiver.arithmetic import bit_reversed, twiddles
from sparc_stream.kernels.receiver.statistics import kurtosis, rails, tone_bound
from sparc_stream.kernels.vector import LANES
from sparc_stream.radio.deframers import Found
from sparc_stream.radio.notes import Note, Symptom
from sparc_stream.radio.plain import Plain
from sparc_stream.radio.readings import decibels
from sparc_stream.radio.waveform import Waveform

_SIGNIFICANT = 5.0  # standard deviations
_HARMFUL = 0.1  # of the noise's power: a smaller distortion is not why a frame failed
_FEWEST_STEPS = 5  # of a converter, that a signal must span
_TONE_ITEMS = 2048
_LEAST_TONE = 3 * _SIGNIFICANT**2  # the power in three bins, against that of one bin of noise
_FOLDED = twiddles(_TONE_ITEMS // LANES), bit_reversed(_TONE_ITEMS // LANES)
# The least that the other 45 bins add to a share in the folded spectrum. Their mean is 0.022.
_FOLDED_IN = 0.01
_SEGMENTS = 8  # of a frame, whose powers are compared
_RESTLESS = 0.3  # the share of the pilots spent on gain and phase at which they are no longer followed


Finding = tuple[Symptom, float]


def inside_out(samples: Array, kind: SampleType) -> bool:
    """Whether bytes have been read with the wrong signedness, which moves small values to the extremes."""
    if kind.number.itemsize != 1 or kind.full_scale == 1:
        return False
    return bool(np.mean(np.abs(samples[:4096]) < kind.full_scale / kind.unit / 4) < 0.02)


def strongest_tone(items: Array) -> tuple[float, float]:
    """Its frequency, and its share of the power: 0 unless it stands out beyond chance. DC is not counted."""
    some = items[:_TONE_ITEMS].astype(complex)
    some[np.isnan(some)] = 0
    powers = np.abs(fft.fft(some)) ** 2
    powers[0] = 0
    peak = int(np.argmax(powers))
    share = powers.take([peak - 1, peak, peak + 1], mode="wrap").sum() / (powers.sum() + 1e-300)
    return (peak / len(some) + 0.5) % 1 - 0.5, float(share * (share * len(some) > _LEAST_TONE))


class SymptomFinder:
    """Looks for each symptom in turn. One that can pass for another comes before it."""

    def __init__(self, waveform: Waveform, channel: Channel, kind: SampleType) -> None:
        self._waveform, self._channel, self._kind = waveform, channel, kind
        self._gaussian = not channel.binary_input or waveform.occupancy < 1

    def examine(self, found: Found, equivalent_noise: float | None) -> Note:
        worth = math.nan if equivalent_noise is None else decibels(equivalent_noise)
        with np.errstate(all="ignore"):  # wild samples make a test's figure NaN, and it then finds nothing
            return Note(*(self._finding(found) or (Symptom.NONE, 0.0)), worth, self._channel.binary_input)

    def _finding(self, found: Found) -> Finding | None:
        reception, raw = found.reception, found.items.view(np.float32)
        y = reception.samples
        y = y[~np.isnan(y)] if math.isnan(y @ y) else y
        if self._gaussian and inside_out(raw, self._kind):
            return Symptom.SIGNED if self._kind.zero else Symptom.UNSIGNED, 0
        if not reception.recognised:
            return Symptom.FOREIGN, 0
        if min(len(y), len(found.items) - self._waveform.head) < 4 * _SEGMENTS:
            return None
        finding = None
        if self._channel._gives_llrs and isinstance(self._waveform, Plain):
            finding = _llr_scale(found, self._waveform) if self._waveform.head else None
        elif self._channel._adds_gaussian_noise:
            finding = self._weakness(raw) or self._tone(found) or self._clipping(found, y)
            if isinstance(self._waveform, Plain):
                finding = self._misread(found, self._waveform) or finding or self._unsteady(found, y)
            elif reception.movement > _RESTLESS * (2 if self._waveform.occupancy < 1 else 1):
                finding = finding or (Symptom.RESTLESS, 0)
        return finding or ((Symptom.CUT_SHORT, found.missing) if found.missing else None)

    def _weakness(self, raw: Array) -> Finding | None:
        coarse = (
            self._kind.full_scale > 1 and self._gaussian and rails(raw)[0] * self._kind.unit <= _FEWEST_STEPS
        )
        return (Symptom.WEAK, 0) if coarse else None

    def _tone(self, found: Found) -> Finding | None:
        if not self._waveform.tracks_channel:
            return None  # its frames come too fast for an FFT of each, and a tone fails them as noise does
        items = found.items[self._waveform.head :]
        harmful = max(_HARMFUL * min(found.reception.noise or 0, 1), _LEAST_TONE / _TONE_ITEMS)
        if len(items) >= _TONE_ITEMS and tone_bound(items[:_TONE_ITEMS], *_FOLDED) < harmful + _FOLDED_IN:
            return None
        frequency, share = strongest_tone(items)
        return (Symptom.TONE, frequency) if share > harmful else None

    def _clipping(self, found: Found, y: Array) -> Finding | None:
        raw = found.items[self._waveform.head :].view(np.float32)
        # A Gaussian signal clipped where it passes with probability p is distorted by about 0.3·p.
        railed = rails(raw)[1]
        noise = found.reception.noise or 0
        if not self._gaussian:  # signs in noise lose by it only when little else is left
            return (Symptom.CLIPPED, railed / len(raw)) if railed > len(raw) / 2 and noise > 0.01 else None
        if railed > max(16, len(raw) * max(0.003, _HARMFUL * noise / 0.3)):
            return Symptom.CLIPPED, railed / len(raw)
        values = (
            found.items.view(np.float32) if self._waveform.occupancy < 1 else read_only(y.astype(np.float32))
        )
        least = min(3 - _SIGNIFICANT * (24 / len(values)) ** 0.5, 2.8)
        return (Symptom.FLATTENED, 0) if kurtosis(values, self._waveform.width) < least else None

    def _misread(self, found: Found, plain: Plain) -> Finding | None:
        """A preamble that was rotated in the IQ plane shows some of each Q in its I."""
        if plain.width == 2 or not plain.head:
            return None
        pattern, heard = plain.detector.pattern.astype(float), found.items[: plain.head].astype(float)
        rotated = np.vdot(pattern.view(complex), heard.view(complex)) / plain.head
        noise = heard @ heard / plain.head - abs(rotated) ** 2
        suspect = rotated.imag**2 > max(_SIGNIFICANT**2 * noise / plain.head, 1e-4 * rotated.real**2)
        return (Symptom.COMPLEX, self._kind.number.itemsize) if suspect else None

    def _unsteady(self, found: Found, y: Array) -> Finding | None:
        """What `plain` takes to be steady throughout a frame."""
        fit, plain = found.reception.fit, self._waveform
        assert isinstance(plain, Plain)
        power = y @ y / len(y)
        offset = (
            abs(y.mean()) if plain.width == 1 else abs(y[: len(y) // 2 * 2].view(complex).mean()) / 2**0.5
        )
        if offset**2 > max(_SIGNIFICANT**2 * power / len(y), _HARMFUL * (fit.noise - offset**2)):
            return Symptom.DC, offset
        if not plain.head:
            wrong = not 0.8 < power < 3 and abs(math.log(power + 1e-300)) > _SIGNIFICANT * (2 / len(y)) ** 0.5
            return (Symptom.LEVEL, abs(fit.gain) * power**0.5) if wrong and self._gaussian else None

        size = plain.head * plain.width
        if plain.width == 2:
            heard = found.items[: plain.head].astype(complex)
            products = (heard.conj() if fit.mirrored else heard) * plain.detector.pattern.conj()
            first, second = products.reshape(2, -1).sum(axis=1)
            if np.angle(second / first) ** 2 > max(_SIGNIFICANT**2 * 4 * fit.noise / size, 1e-4):
                return Symptom.TURNING, 0
        # From one preamble to the next. A ramp of that size distorts the frame by a third of its square.
        least = max(_SIGNIFICANT**2 * 2 * fit.noise / size, 3 * _HARMFUL * fit.noise, 1e-4)
        step = np.log(complex(fit.step or 1))
        if plain.width == 2 and step.imag**2 > max(least, step.real**2):
            return Symptom.TURNING, 0
        powers = np.mean(y[: len(y) // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1) ** 2, axis=1)
        swing, jump = np.log(powers.max() / powers.min()), abs(np.log(power / (1 + fit.noise)))
        swing *= swing > (_SIGNIFICANT + 1) * (4 * _SEGMENTS / len(y)) ** 0.5
        jump *= jump > _SIGNIFICANT * (2 / len(y) + 2 * (1 - (1 + fit.noise) ** -2) / size) ** 0.5
        change = max(swing, jump, 2 * abs(step.real) * (step.real**2 > least))
        return (Symptom.MOVING_GAIN, 10 / math.log(10) * change) if change else None


def _llr_scale(found: Found, plain: Plain) -> Finding | None:
    """A true LLR of size t has the wrong sign once in 1 + e^t times, which the preamble puts to the test."""
    fit, heard = found.reception.fit, found.items[: plain.head].astype(complex)
    llrs = (heard.conj() if fit.mirrored else heard) * (abs(fit.gain) / fit.gain)
    towards = (llrs.view(float) if plain.width == 2 else llrs.real) * plain.detector.pattern.view(np.float32)
    if np.count_nonzero(towards < -7) > 1:
        return Symptom.LARGE_LLRS, 0
    gaps = np.tanh(towards / 2) - np.tanh(towards / 2) ** 2  # whose mean is then 0
    timid = gaps.mean() > max(0.3 * np.tanh(towards / 2).mean(), _SIGNIFICANT * gaps.std() / len(gaps) ** 0.5)
    return (Symptom.SMALL_LLRS, 0) if timid else None
