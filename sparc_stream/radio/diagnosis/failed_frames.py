"""Why a frame failed, in words that say what to do about it.

Only a sink knows that a frame has failed, and only the receiver has the `FrameEvidence`. So the evidence
travels with every frame, and is looked at only for those that fail.

Each check is a method that returns a description of its cause, or None if that cause is absent. Most checks
report an effect only if it is both beyond chance and large enough, beside the noise, to have done harm.

A frame's *opening* is its first real values, as received. The *body* is the part of the opening that follows
the preamble. An *item* is one real or complex sample, and its *width* is the number of real *values* in
it: 1, or 2 for I and Q.

*Noise* is a linear variance against a signal of unit power, and so equals 1/SNR. A variable `by_chance` is
the square of the largest value that chance would give: `SIGNIFICANT`² times the statistic's variance.
evidence.py describes each field of the evidence.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, read_only
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.diagnosis.evidence import FrameEvidence
from sparc_stream.radio.diagnosis.noise_verdict import noise_verdict, snr_is_ample
from sparc_stream.radio.diagnosis.symptoms import (
    USE_PILOTS,
    Check,
    first_cause,
    has_wrong_signedness,
    interfering_tone,
)
from sparc_stream.radio.receiving.frame_statistics import SIGNIFICANT, clipped_share, flatness
from sparc_stream.radio.signals import as_signal
from sparc_stream.radio.waveforms.plain_preamble import preamble_of

_HARMFUL = 0.1  # a distortion below this share of the noise's power is not why a frame failed
_NEGLIGIBLE = 1e-4  # a distortion below this share of the signal's power does no harm, even with no noise
_FEWEST_STEPS = 5  # a signal must span more than this many steps of the converter
_SEGMENTS = 8  # the body is cut into this many segments, whose powers are compared
_FEWEST_VALUES = 4 * _SEGMENTS  # the statistics of a shorter body mean nothing
# Above these values of `FrameEvidence.movement`, the gain and phase change too fast to be tracked.
_MOST_MOVEMENT = 0.3
_MOST_OFDM_MOVEMENT = 0.6
_DROPPED_OUT = 0.25  # a stretch with less than this share of the preamble's power is a dropout
_CONFIDENT_LLR = 7  # a true LLR of this size is wrong about once in a thousand times
_COMPLEX_TYPE_OF_SIZE = {1: "cs8", 2: "cs16"}  # by the bytes in each of I and Q


def why_failed(code: CodeParameters, evidence: FrameEvidence, opening: Array) -> str:
    """The likeliest cause of the failure, with advice. If no check finds one, the SNR is judged."""
    if not evidence.detected:
        return (
            "its preamble was not found: the SNR is too low, a pulse hit it, or the frequency is too far off"
        )
    cause = first_cause(_FailedFrame(code, evidence, opening).checks())
    return noise_verdict(code, evidence) if cause is None else cause


class _FailedFrame:
    """The checks on one frame that was found, and then failed to decode."""

    def __init__(self, code: CodeParameters, evidence: FrameEvidence, opening: Array) -> None:
        self._code = code
        self._evidence = evidence
        self._width = int(evidence.width)
        self._preamble_values = int(evidence.preamble_length) * self._width
        self._values = np.nan_to_num(opening)
        body = self._values[self._preamble_values :]
        if evidence.missing or evidence.removed_share:
            body = body[body != 0]  # leave the erased values out
        self._body = read_only(body)
        self._noise = 0.0 if math.isnan(evidence.noise) else evidence.noise
        self._sent_gaussian = bool(evidence.is_ofdm or not evidence.signs)

    def checks(self) -> list[Check]:
        """The checks that apply to this frame. If cause A can mimic cause B, A is checked first."""
        evidence = self._evidence
        is_plain = not evidence.has_pilots and self._preamble_values <= len(self._values)
        has_plain_preamble = is_plain and self._preamble_values > 0

        checks: list[Check] = [self._wrong_signedness, self._lost_samples, self._dropout]
        if evidence.llrs and has_plain_preamble:
            checks.append(self._wrong_llr_scale)
        if evidence.gaussian_noise and has_plain_preamble and self._width == 1:
            checks.append(self._complex_read_as_real)
        if evidence.gaussian_noise and len(self._body) >= _FEWEST_VALUES:
            checks += [self._too_few_steps, self._tone, self._clipping, self._flattened_peaks]
            # The plain waveform takes the offset, the gain and the phase to be steady throughout a frame.
            if has_plain_preamble:
                checks += [self._dc_offset, self._turning_phase, self._moving_gain]
            elif is_plain:
                checks += [self._dc_offset, self._wrong_stated_gain]
        return [*checks, self._missing_end, self._channel_too_fast]

    # Checks for any waveform.

    def _wrong_signedness(self) -> str | None:
        kind = self._evidence.kind
        if not (self._sent_gaussian and has_wrong_signedness(self._values, kind)):
            return None
        was_read_as_unsigned = kind.zero != 0
        if was_read_as_unsigned:
            return "the samples look signed, as a HackRF writes them; give --type cs8"
        return "the samples look unsigned, as rtl_sdr writes them; give --type cu8"

    def _lost_samples(self) -> str | None:
        evidence = self._evidence
        if evidence.slip and (evidence.damaged or snr_is_ample(self._code, evidence)):
            when = "late" if evidence.slip > 0 else "early"
            return (
                "samples were lost or inserted, as when a buffer is dropped or the sender underruns: "
                f"the next preamble came {abs(evidence.slip):,.0f} samples {when}, give or take whole frames"
            )
        return None

    def _dropout(self) -> str | None:
        evidence = self._evidence
        if evidence.deepest_fade < _DROPPED_OUT and not evidence.removed_share and not self._moves_too_fast:
            return "the signal drops out within the frame, as when the sender underruns, or in a deep fade"
        return None

    def _missing_end(self) -> str | None:
        if missing := self._evidence.missing:
            return f"its last {missing:.0f} samples did not come; flush them with encode --tail"
        return None

    def _channel_too_fast(self) -> str | None:
        if self._moves_too_fast and not self._evidence.removed_share:
            return (
                "the gain or the phase moves too fast to follow, or the signal dropped out, as in an "
                "underrun; slow any AGC, remove any carrier loop, or raise the sample rate"
            )
        return None

    @property
    def _moves_too_fast(self) -> bool:
        return self._evidence.movement > (_MOST_OFDM_MOVEMENT if self._evidence.is_ofdm else _MOST_MOVEMENT)

    def _too_few_steps(self) -> str | None:
        kind = self._evidence.kind
        stored_as_integers = kind.full_scale > 1
        if stored_as_integers and self._sent_gaussian and np.ptp(self._body) * kind.unit <= _FEWEST_STEPS:
            return "the signal spans only a few steps of the converter; raise the receiver's gain"
        return None

    def _tone(self) -> str | None:
        if not self._evidence.has_pilots:
            return None
        signal = as_signal(self._values[self._preamble_values :], 2)
        return interfering_tone(signal, least_share=_HARMFUL * min(self._noise, 1))

    def _clipping(self) -> str | None:
        clipped = clipped_share(self._body)
        if self._sent_gaussian:
            # A Gaussian signal, clipped at a level that it passes with probability p, is distorted by 0.3·p.
            is_harmful = 0.3 * clipped > _HARMFUL * self._noise
        else:
            # Signs in noise lose by clipping only when little else is left.
            is_harmful = clipped > 0.5 and self._noise > 0.01
        if is_harmful:
            return (
                f"{clipped:.1%} of the samples are clipped; lower the radios' gain, or encode's --amplitude"
            )
        return None

    def _flattened_peaks(self) -> str | None:
        if not self._sent_gaussian:
            return None
        # The flatness is the kurtosis's deficit from 3, and so at most 2. Noise that is added after a limiter
        # divides it by (1 + noise)².
        flatness_before_noise = min(flatness(self._body, self._width) * (1 + self._noise) ** 2, 2)
        # The distortion's power, against the signal's, from a limiter that leaves a signal this flat.
        distortion = 0.035 * flatness_before_noise**3
        tolerated = 0.5 * self._noise if self._evidence.is_ofdm else 0  # --peak distorts ofdm by design
        if distortion > tolerated:
            return (
                "the signal's peaks are flattened, by clipping or by an AGC that moves the gain from sample "
                "to sample; lower encode's --amplitude, raise its --peak, or slow the AGC. Or the sender "
                "uses --channel bpsk"
            )
        return None

    # Checks for the plain waveform.

    def _sent_and_heard_preamble(self) -> tuple[Array, Array]:
        """The preamble as sent and as received, both as items in double precision, with no mirroring."""
        item_type = complex if self._width == 2 else float
        sent = preamble_of(self._code).astype(float).view(item_type)
        heard = self._values[: self._preamble_values].astype(float).view(item_type)
        return sent, heard.conj() if self._evidence.mirrored else heard

    def _body_at_unit_gain(self) -> Array:
        return self._body.astype(float) / self._evidence.gain

    def _wrong_llr_scale(self) -> str | None:
        """A true LLR of size t has the wrong sign once in 1 + e^t times, which the preamble can test."""
        sent, heard = self._sent_and_heard_preamble()
        gain = np.vdot(sent, heard)
        llrs = (heard * abs(gain) / gain).view(float) * sent.view(float)  # positive where the sign is right
        if np.count_nonzero(llrs < -_CONFIDENT_LLR) > 1:
            return "the LLRs are scaled too large; give --channel bpsk, which finds their scale"
        soft_signs = np.tanh(llrs / 2)
        underconfidence = soft_signs - soft_signs**2  # its mean is 0 for true LLRs
        standard_error = underconfidence.std() / len(llrs) ** 0.5
        if underconfidence.mean() > max(0.3 * soft_signs.mean(), SIGNIFICANT * standard_error):
            return "the LLRs are scaled too small; give --channel bpsk, which finds their scale"
        return None

    def _complex_read_as_real(self) -> str | None:
        """Read the real preamble as I and Q in turn, and see whether the gain then has an imaginary part.

        An imaginary part means that each Q leaks into its I, which cannot happen to real samples.
        """
        sent, heard = self._sent_and_heard_preamble()
        count = self._preamble_values
        gain = np.vdot(sent.view(complex), heard.view(complex)) / count
        noise = heard @ heard / count - abs(gain) ** 2
        # The imaginary part must be both beyond chance and not negligible beside the real part.
        if gain.imag**2 > max(SIGNIFICANT**2 * noise / count, _NEGLIGIBLE * gain.real**2):
            name = _COMPLEX_TYPE_OF_SIZE.get(self._evidence.kind.number.itemsize, "complex64")
            return f"the samples are complex, and are being read as real; give --type {name}"
        return None

    def _dc_offset(self) -> str | None:
        body = self._body_at_unit_gain()
        if self._width == 1:
            offset = abs(body.mean())
        else:
            whole_pairs = body[: len(body) // 2 * 2].view(complex)
            offset = abs(whole_pairs.mean() / 2**0.5)  # against the complex rms, which is √2
        by_chance = SIGNIFICANT**2 * _power(body) / len(body)
        other_noise = self._noise - offset**2
        if offset**2 > max(by_chance, _HARMFUL * other_noise):
            return f"there is a DC offset of {offset:.2g} times the signal's rms; remove it, or {USE_PILOTS}"
        return None

    def _wrong_stated_gain(self) -> str | None:
        """Check the gain that the user has stated, for frames with no preamble to measure it on."""
        power = _power(self._body_at_unit_gain())
        is_plausible = 0.8 < power < 3  # for a signal of unit power, plus noise
        # The logarithm of the mean power of n Gaussian values has the variance 2/n.
        is_beyond_chance = abs(np.log(power)) > SIGNIFICANT * (2 / len(self._body)) ** 0.5
        if self._sent_gaussian and is_beyond_chance and not is_plausible:
            amplitude = self._evidence.gain * power**0.5
            return f"the signal's amplitude is about {amplitude:.3g}; give that as --gain"
        return None

    @property
    def _least_step(self) -> float:
        """The least step in phase or in log gain, from one preamble to the next, that is worth reporting."""
        # A preamble of n values gives each quantity with the variance noise/n, and a step takes two.
        by_chance = SIGNIFICANT**2 * 2 * self._noise / self._preamble_values
        harmful = 3 * _HARMFUL * self._noise  # a ramp of size s distorts the frame with a power of s²/3
        return max(by_chance, harmful, _NEGLIGIBLE) ** 0.5

    def _turning_phase(self) -> str | None:
        if self._width == 1:
            return None
        evidence = self._evidence
        turns_between_preambles = abs(evidence.phase_step) > max(self._least_step, abs(evidence.gain_step))
        if turns_between_preambles or self._turns_within_preamble():
            return (
                "a frequency offset or a carrier loop turns the phase during each frame; "
                f"{USE_PILOTS}, with no carrier loop"
            )
        return None

    def _turns_within_preamble(self) -> bool:
        sent, heard = self._sent_and_heard_preamble()
        first_half, second_half = (heard * sent.conj()).reshape(2, -1).sum(axis=1)
        # The phase of each half has the variance 2·noise/n, for a preamble of n values.
        by_chance = SIGNIFICANT**2 * 4 * self._noise / self._preamble_values
        return bool(np.angle(second_half / first_half) ** 2 > max(by_chance, _NEGLIGIBLE))

    def _moving_gain(self) -> str | None:
        """Make three comparisons of power, and report the largest change that is beyond chance."""
        body = self._body_at_unit_gain()
        changes = []  # in the natural logarithm of the power

        segments = body[: len(body) // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1)
        segment_powers = np.mean(segments**2, axis=1)
        among_segments = np.log(segment_powers.max() / segment_powers.min())
        # The root is the standard error of the difference between two segments' log powers. The threshold is
        # one standard error higher than usual, since the two are the extremes of several.
        if among_segments > (SIGNIFICANT + 1) * (4 * _SEGMENTS / len(body)) ** 0.5:
            changes.append(among_segments)

        preamble_power = 1 + self._noise
        from_preamble_to_body = abs(np.log(_power(body) / preamble_power))
        # The two terms are the variances of the log power of a Gaussian body, and of ±1 in noise.
        standard_error = (2 / len(body) + 2 * (1 - preamble_power**-2) / self._preamble_values) ** 0.5
        if from_preamble_to_body > SIGNIFICANT * standard_error:
            changes.append(from_preamble_to_body)

        between_preambles = 2 * abs(self._evidence.gain_step)  # doubled, from amplitude to power
        if between_preambles > 2 * self._least_step:
            changes.append(between_preambles)

        if not changes:
            return None
        swing_db = 10 / math.log(10) * max(changes)
        return f"the gain moves by {swing_db:.1f} dB within a frame; turn any AGC off, or {USE_PILOTS}"


def _power(values: Array) -> float:
    return values @ values / len(values)
