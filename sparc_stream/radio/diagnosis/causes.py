"""Why a frame failed, and why a stream yields no frames, in words that say what to do about it.

Only a sink knows that a frame has failed, and only the receiver has the `FrameEvidence`. So that travels with
every frame, and is looked at only for those that fail.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, read_only
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType
from sparc_stream.io.excerpts import Excerpt
from sparc_stream.radio.diagnosis.evidence import FrameEvidence
from sparc_stream.radio.diagnosis.sample_rates import StatedRates, other_rate
from sparc_stream.radio.margin import need_of
from sparc_stream.radio.receiving.readings import SIGNIFICANT, clipped_share, decibels, flatness
from sparc_stream.radio.tuning import Band, Downconverter
from sparc_stream.radio.waveforms.acquisition import MOST_OFFSET
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform
from sparc_stream.radio.waveforms.known_symbols import PilotedWaveform
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.radio.waveforms.pilots import Pilots
from sparc_stream.radio.waveforms.plain import Plain
from sparc_stream.radio.waveforms.plain_preamble import COMMON, as_signal, correlations, preamble_of

_TRACKED = "use --waveform pilots or ofdm at both ends"
_HARMFUL = 0.1  # of the noise's power: a smaller distortion is not why a frame failed
_AMPLE_DB = 2.5  # above the code's need, to clear noise of blame: one preamble gives the SNR to 0.6 dB
_FEWEST_STEPS = 5  # of a converter, that a signal must span
_SEGMENTS = 8  # of a frame, whose powers are compared
_RESTLESS = 0.3  # the share of the pilots spent on gain and phase at which they are no longer followed
_BURSTY_DB = 1.0  # by which the noise's mean exceeds its harmonic mean
_DROPPED_OUT = 0.25  # of the preamble's power
_MOST_ITEMS = 2**18  # of each type that are searched
_SHORTEST_PREAMBLES = CodeParameters(16, 2, 1)  # any code's preamble starts as this one's does


def why_failed(code: CodeParameters, evidence: FrameEvidence, opening: Array) -> str:
    """`opening` has the frame's first values, as they were received."""
    if not evidence.found:
        return (
            "its preamble was not found: the SNR is too low, a pulse hit it, or the frequency is too far off"
        )
    with np.errstate(all="ignore"):  # wild samples make a test's figure NaN, and it then finds nothing
        return next(_FailedFrame(code, evidence, opening).causes(), None) or _noise_verdict(code, evidence)


class _FailedFrame:
    def __init__(self, code: CodeParameters, evidence: FrameEvidence, opening: Array) -> None:
        self._code = code
        self._evidence = evidence
        self._width = int(evidence.width)
        self._head = int(evidence.head) * self._width  # in values
        self._values = np.nan_to_num(opening)
        body = self._values[self._head :]
        self._body = read_only(body[body != 0] if evidence.missing or evidence.hit else body)
        self._noise = 0.0 if math.isnan(evidence.noise) else evidence.noise

    def causes(self) -> Iterator[str]:
        """One that can pass for another comes before it."""
        evidence = self._evidence
        gaussian = bool(evidence.spreads or not evidence.signs)
        if gaussian and _inside_out(self._values, evidence.kind):
            signed = "signed, as a HackRF writes them; give --type cs8"
            unsigned = "unsigned, as rtl_sdr writes them; give --type cu8"
            yield f"the samples look {signed if evidence.kind.zero else unsigned}"
        if evidence.slip and (evidence.damaged or _is_ample(self._code, evidence)):
            when = "late" if evidence.slip > 0 else "early"
            yield (
                "samples were lost or inserted, as when a buffer is dropped or the sender underruns: "
                f"the next preamble came {when}, by about {abs(evidence.slip):,.0f}, give or take a frame"
            )
        if evidence.fade < _DROPPED_OUT and not evidence.hit and not self._moves_too_fast():
            yield "the signal drops out within the frame, as when the sender underruns, or in a deep fade"
        plain = not evidence.tracked and self._head <= len(self._values)
        if evidence.llrs and plain and self._head:
            yield from self._llr_scale()
        if evidence.gaussian_noise:
            if plain and self._head and self._width == 1:
                yield from self._misread()
            if len(self._body) >= 4 * _SEGMENTS:
                yield from self._distortions(gaussian)
                yield from self._unsteadiness(gaussian) if plain else ()
        if evidence.missing:
            yield f"its last {evidence.missing:.0f} samples did not come; flush them with encode --tail"
        if self._moves_too_fast() and not evidence.hit:
            yield (
                "the gain or the phase moves too fast to follow, or the signal dropped out, as in an "
                "underrun; slow any AGC, remove any carrier loop, or raise the sample rate"
            )

    def _moves_too_fast(self) -> bool:
        return self._evidence.movement > _RESTLESS * (2 if self._evidence.spreads else 1)

    def _distortions(self, gaussian: bool) -> Iterator[str]:
        body, kind = self._body, self._evidence.kind
        if kind.full_scale > 1 and gaussian and np.ptp(body) * kind.unit <= _FEWEST_STEPS:
            yield "the signal spans only a few steps of the converter; raise the receiver's gain"
        if self._evidence.tracked:
            yield from _tone(as_signal(self._values[self._head :], 2), _HARMFUL * min(self._noise, 1))
        # A Gaussian signal clipped where it passes with probability p is distorted by about 0.3·p.
        # Signs in noise lose by it only when little else is left.
        clipped = clipped_share(body)
        if clipped * 0.3 > _HARMFUL * self._noise if gaussian else clipped > 0.5 and self._noise > 0.01:
            yield f"{clipped:.1%} of the samples are clipped; lower the radios' gain, or encode's --amplitude"
        # The distortion of a limiter that leaves the signal so flat. Some is by design, with --peak.
        distortion = 0.035 * min(flatness(body, self._width) * (1 + self._noise) ** 2, 2) ** 3
        if gaussian and distortion > (0.5 * self._noise if self._evidence.spreads else 0):
            yield (
                "the signal's peaks are flattened, by clipping or by an AGC that moves the gain from sample "
                "to sample; lower encode's --amplitude, raise its --peak, or slow the AGC. Or the sender "
                "uses --channel bpsk"
            )

    def _preamble(self) -> tuple[Array, Array]:
        """As it was sent, and as it was heard, with any mirroring undone."""
        heard = self._values[: self._head].astype(float).view(complex if self._width == 2 else float)
        sent = preamble_of(self._code).astype(float).view(heard.dtype)
        return sent, heard.conj() if self._evidence.mirrored else heard

    def _misread(self) -> Iterator[str]:
        """A preamble that was rotated in the IQ plane shows some of each Q in its I."""
        sent, heard = self._preamble()
        rotated = np.vdot(sent.view(complex), heard.view(complex)) / self._head
        noise = heard @ heard / self._head - abs(rotated) ** 2
        if rotated.imag**2 > max(SIGNIFICANT**2 * noise / self._head, 1e-4 * rotated.real**2):
            name = {1: "cs8", 2: "cs16"}.get(self._evidence.kind.number.itemsize, "complex64")
            yield f"the samples are complex, and are being read as real; give --type {name}"

    def _llr_scale(self) -> Iterator[str]:
        """A true LLR of size t has the wrong sign once in 1 + e^t times, which the preamble can test."""
        sent, heard = self._preamble()
        gain = np.vdot(sent, heard)
        towards = (heard * abs(gain) / gain).view(float) * sent.view(float)
        beliefs = np.tanh(towards / 2)
        gaps = beliefs - beliefs**2  # whose mean is then 0
        if np.count_nonzero(towards < -7) > 1:
            yield "the LLRs are scaled too large; give --channel bpsk, which finds their scale"
        if gaps.mean() > max(0.3 * beliefs.mean(), SIGNIFICANT * gaps.std() / len(gaps) ** 0.5):
            yield "the LLRs are scaled too small; give --channel bpsk, which finds their scale"

    def _unsteadiness(self, gaussian: bool) -> Iterator[str]:
        """What `plain` takes to be steady throughout a frame."""
        y, noise = self._body.astype(float) / self._evidence.gain, self._noise
        power = y @ y / len(y)
        offset = abs(y.mean() if self._width == 1 else y[: len(y) // 2 * 2].view(complex).mean() / 2**0.5)
        if offset**2 > max(SIGNIFICANT**2 * power / len(y), _HARMFUL * (noise - offset**2)):
            yield f"there is a DC offset of {offset:.2g} times the signal's rms; remove it, or {_TRACKED}"
        if not self._head:
            if gaussian and not 0.8 < power < 3 and abs(np.log(power)) > SIGNIFICANT * (2 / len(y)) ** 0.5:
                amplitude = self._evidence.gain * power**0.5
                yield f"the signal's amplitude is about {amplitude:.3g}; give that as --gain"
            return
        # From one preamble to the next. A ramp of that size distorts the frame by a third of its square.
        least_step = max(SIGNIFICANT**2 * 2 * noise / self._head, 3 * _HARMFUL * noise, 1e-4) ** 0.5
        gain_step, phase_step = abs(self._evidence.gain_step), abs(self._evidence.phase_step)
        if self._width == 2 and (self._preamble_turns() or phase_step > max(least_step, gain_step)):
            turning = "a frequency offset or a carrier loop turns the phase during each frame"
            yield f"{turning}; {_TRACKED}, with no carrier loop"
        powers = np.mean(y[: len(y) // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1) ** 2, axis=1)
        jump_error = (2 / len(y) + 2 * (1 - (1 + noise) ** -2) / self._head) ** 0.5
        changes_and_chances = [  # in the logarithm of the power
            (np.log(powers.max() / powers.min()), (SIGNIFICANT + 1) * (4 * _SEGMENTS / len(y)) ** 0.5),
            (abs(np.log(power / (1 + noise))), SIGNIFICANT * jump_error),
            (2 * gain_step, 2 * least_step),
        ]
        if changes := [change for change, chance in changes_and_chances if change > chance]:
            swing = 10 / math.log(10) * max(changes)
            yield f"the gain moves by {swing:.1f} dB within a frame; turn any AGC off, or {_TRACKED}"

    def _preamble_turns(self) -> bool:
        sent, heard = self._preamble()
        first, second = (heard * sent.conj()).reshape(2, -1).sum(axis=1)
        return bool(np.angle(second / first) ** 2 > max(SIGNIFICANT**2 * 4 * self._noise / self._head, 1e-4))


def _is_ample(code: CodeParameters, evidence: FrameEvidence) -> bool:
    """Both the mean SNR and what it is worth must be, since either is shown."""
    noise = max(evidence.noise, evidence.equivalent_noise)
    return decibels(noise) >= need_of(code, bool(evidence.signs)).snr_db + _AMPLE_DB


def _noise_verdict(code: CodeParameters, evidence: FrameEvidence) -> str:
    if evidence.signs and code.rate >= 1:
        return (
            "a sign carries less than one bit, so at any SNR this channel is too noisy for the rate "
            f"{code.rate:.4g}; give both ends --channel awgn, or lower the rate"
        )
    if math.isnan(evidence.noise):
        return "the channel is too noisy for this code, or is not as stated; or the codes differ"
    snr_db, worth_db = decibels(evidence.noise), decibels(evidence.equivalent_noise)
    need = need_of(code, bool(evidence.signs))
    measured = f"this frame's own estimate of the SNR is {snr_db:.1f} dB"
    if worth_db < snr_db - 0.05:
        measured += f", or {worth_db:.1f} dB with its uneven quality counted"
    if evidence.hit > 0.01:
        measured = f"interference took {evidence.hit:.0%} of the frame, and {measured}"
    needed = f"{need.snr_db:.1f} dB that the code needs" + (
        "" if need.basis == "measurement" else " in theory"
    )
    if decibels(evidence.harmonic_noise) > snr_db + _BURSTY_DB and not _is_ample(code, evidence):
        return f"{measured}, and its noise comes in bursts: suspect interference, or a signal that drops out"
    if min(snr_db, worth_db) < need.snr_db:
        return (
            f"{measured}: the channel is too noisy for the {needed}; raise the SNR, or lower the rate. "
            "If more signal does not raise it, suspect echoes or timing that the waveform cannot follow"
        )
    if not _is_ample(code, evidence):
        return f"{measured}, which is close to the {needed}; raise the SNR, or lower the rate"
    suspects = (
        "lost samples, interference, another --channel or --pattern at the sender or, with the plain "
        "waveform, a frequency offset or a moving gain"
    )
    if need.basis == "capacity":
        return f"{measured}. If a sweep shows that to be enough for this outer code, suspect {suspects}"
    return f"{measured}, which is ample. Suspect {suspects}"


def _inside_out(samples: Array, kind: SampleType) -> bool:
    """Whether bytes have been read with the wrong signedness, which moves small values to the extremes."""
    if kind.number.itemsize != 1 or kind.full_scale == 1:
        return False
    return bool(np.mean(np.abs(samples[:4096]) < kind.headroom / 4) < 0.02)


def _tone(signal: Array, least_share: float) -> Iterator[str]:
    """One that stands out beyond chance, and has so much of the power. DC is not counted."""
    powers = np.abs(fft.fft(np.nan_to_num(signal[:2048]).astype(complex))) ** 2
    powers[0] = 0
    peak = int(np.argmax(powers))
    share = powers.take([peak - 1, peak, peak + 1], mode="wrap").sum() / powers.sum()
    if share > max(least_share, 3 * SIGNIFICANT**2 / len(powers)):
        frequency = (peak / len(powers) + 0.5) % 1 - 0.5
        yield f"a tone at {frequency:+.4f} of the signal rate interferes; filter it out, or tune away"


def why_silent(
    excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates, heard: Array
) -> str:
    """Look for a preamble in a stream's bytes under each likely mistake.

    `waveforms` were listened for, and `heard` is the last of what reached the demodulator.
    """
    if cause := _first(_Silence(excerpt, waveforms, rates).causes() for excerpt in excerpts):
        return cause
    if np.iscomplexobj(heard) and (tone := _first([_tone(heard, 0.25)])):
        return f"there is no preamble in them, as is normal until the sender begins, and {tone}"
    if all(waveform.bounded for waveform in waveforms):
        question = "are the sender's rate and carrier as stated here"
    elif any(waveform.bounded for waveform in waveforms):
        question = "is the sender's framing the same, are its --signal-rate and --carrier given here too"
    elif waveforms[0].width == 1:
        question = "is the sender's framing the same, are --signal-rate and --carrier given if this is audio"
    else:
        question = "is the sender's framing the same"
    return (
        "there is no preamble in them, as is normal until the sender begins. If it has, "
        f"{question}, and is its signal above the noise?"
    )


def why_unknown(excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates) -> str | None:
    """If the only frames seem to be of an unknown code, a mistake that would make a known one look so."""
    return _first(_Silence(excerpt, waveforms, rates).disguises() for excerpt in excerpts)


def _first(searches: Iterable[Iterator[str]]) -> str | None:
    with np.errstate(all="ignore"):
        return next(itertools.chain.from_iterable(searches), None)


def _find(waveform: Waveform, signal: Array, reach: float = MOST_OFFSET) -> PreambleEstimate | None:
    signal = read_only(signal)
    if isinstance(waveform, PilotedWaveform):
        found = waveform.synchroniser.search(signal, 0, len(signal), reach, only_sure=True)
    else:
        found = waveform.search(signal, 0, len(signal))
    return found[1] if found else None


class _Silence:
    def __init__(self, excerpt: Excerpt, waveforms: Sequence[Waveform], rates: StatedRates) -> None:
        self._excerpt = excerpt
        self._rates = rates
        self._code = waveforms[0].code
        self._ours = {waveform.name: waveform for waveform in reversed(waveforms)}  # the first code's
        self._piloted = [Ofdm(_SHORTEST_PREAMBLES), Pilots(_SHORTEST_PREAMBLES)]
        several = any(waveform.code != self._code for waveform in waveforms)
        known = "the presets" if several else f"this end's ({self._code})"
        self._different = f"the sender uses a different code from {known}; give both the same --code file"

    def causes(self) -> Iterator[str]:
        yield from self._wrong_type_or_waveform()
        for waveform in self._piloted:
            if waveform.name in self._ours:
                yield from self._piloted_causes(waveform)
        yield from self._wrong_rate()
        yield from self._plain_causes(self._signal(self._excerpt.kind))

    def disguises(self) -> Iterator[str]:
        yield from self._wrong_rate()
        for cause in self._plain_causes(self._signal(self._excerpt.kind)):
            if cause != self._different:
                yield cause

    def _plain_causes(self, signal: Array) -> Iterator[str]:
        plain = self._ours.get(Plain.name)
        if len(signal) and isinstance(plain, Plain):
            yield from _plain_causes(signal, plain, self._different)

    def _samples(self, kind: SampleType) -> Array:
        """The excerpt, read as that type."""
        raw = self._excerpt.raw
        samples = kind.to_samples(
            np.frombuffer(raw, kind.item, min(len(raw) // kind.item.itemsize, _MOST_ITEMS))
        )
        samples = samples[:0] if _inside_out(samples, kind) else np.where(np.isfinite(samples), samples, 0)
        return as_signal(samples, kind.width)

    def _signal(self, kind: SampleType) -> Array:
        """The same, after any tuner."""
        rates, samples = self._rates, self._samples(kind)
        if not (rates.sample_rate and (rates.signal_rate or rates.carrier)):
            return samples
        band = Band(rates.sample_rate, rates.signal_rate or rates.sample_rate, rates.carrier, kind.width == 1)
        return Downconverter(band).convert(samples) if band.fits else samples[:0]

    def _kind_for(self, waveform: Waveform) -> SampleType:
        """How the receiver has read the stream for that waveform: bare floats may be I and Q in turn."""
        kind = self._excerpt.kind
        paired = waveform.width == 2 and Plain.name in self._ours and kind == SAMPLE_TYPES["float32"]
        return SAMPLE_TYPES["complex64"] if paired else kind

    def _wrong_type_or_waveform(self) -> Iterator[str]:
        kind = self._excerpt.kind
        tried = {(name, self._kind_for(waveform)) for name, waveform in self._ours.items()}
        matches: list[tuple[PreambleEstimate, Waveform, SampleType]] = []
        for other in dict.fromkeys([kind, BITS, *SAMPLE_TYPES.values()]):  # bits first: they pass for int8
            signal = self._signal(other)
            waveforms = (
                [Plain(self._code, 2), *self._piloted] if np.iscomplexobj(signal) else [Plain(self._code, 1)]
            )
            for waveform in waveforms:
                if (waveform.name, other) not in tried and (fit := _find(waveform, signal)):
                    matches.append((fit, waveform, other))
        if matches:
            # Complex samples near phase 0 also pass for real ones, but fit worse. If not, either will do.
            _, waveform, other = min(
                matches, key=lambda match: (match[0].noise + 1e-3) * 1.2 ** match[2].width
            )
            if other == kind:
                yield f"the sender uses the {waveform.name} waveform; give --waveform {waveform.name}"
            more = "" if waveform.name in self._ours else f" --waveform {waveform.name}"
            yield f"the samples look like {other.name}, not {kind.name}; give --type {other.name}{more}"
        if _find(Plain(self._code, 1), np.ascontiguousarray(self._samples(SAMPLE_TYPES["complex64"]).real)):
            yield "the samples look like complex64 with the signal on I alone; send the real part, as float32"

    def _piloted_causes(self, shortest: PilotedWaveform) -> Iterator[str]:
        ours = self._ours[shortest.name]
        fit = _find(shortest, self._signal(self._kind_for(ours)), 0.5)
        if fit and fit.clear and abs(fit.frequency) > MOST_OFFSET:
            higher = (fit.frequency > 0) != fit.mirrored
            yield (
                f"the frequency offset is {abs(fit.frequency):.1%} of the signal rate, and the most is "
                f"{MOST_OFFSET:.0%}; shift the signal {'down' if higher else 'up'} by that much"
            )
        if fit and ours.head > shortest.head:
            yield self._different

    def _wrong_rate(self) -> Iterator[str]:
        for shortest in self._piloted:
            if shortest.recovers_timing and shortest.name in self._ours:
                samples = self._samples(self._kind_for(shortest))
                find = functools.partial(_find, shortest)
                as_stated = find(self._signal(self._kind_for(shortest)))
                if advice := other_rate(samples, self._rates, find, as_stated):
                    yield advice


def _plain_causes(signal: Array, plain: Plain, different: str) -> Iterator[str]:
    pattern = plain.detector.pattern
    if _find(plain, (signal - signal.mean()).astype(signal.dtype)):
        yield f"a DC offset hides the preamble; remove it, or {_TRACKED}"
    if plain.width == 2:
        # Each item times the last one's conjugate is the same at any frequency, but for a fixed phase.
        turns = correlations(signal[1:] * signal[:-1].conj(), pattern[1:] * pattern[:-1].conj())
        if np.any(turns > 0.7):
            yield f"a frequency offset turns the phase during the preamble; {_TRACKED}"
    fits = correlations(signal, pattern[: COMMON // plain.width])
    if np.sum(fits > 0.6) > 1 or np.any(fits > 0.75):
        yield different
