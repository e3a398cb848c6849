"""Why a stream yields no frames, in words that say what to do about it.

An `Excerpt` holds a stretch of the stream's bytes, as they were read. It is searched for a preamble under
each likely mistake: another sample type, waveform, frequency, sample rate or code.

A *layout* is one of the three waveforms, apart from any code. A *probe* is a waveform of `_PROBE_CODE`, which
finds the preamble of any code in its layout. `SilenceWatch` calls this module.

An *item* is one real or complex sample, and its *width* is the number of real *values* in it: 1, or 2 for I
and Q. A preamble's *noise* is 1/SNR, as a linear ratio. A *clear* preamble is too good to be chance or a
similar modem's. A *mirrored* signal has arrived as its complex conjugate.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, read_only
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType
from sparc_stream.io.excerpts import Excerpt
from sparc_stream.radio.diagnosis.sample_rates import StatedRates, advice_on_rate
from sparc_stream.radio.diagnosis.symptoms import (
    USE_PILOTS,
    Check,
    first_cause,
    has_wrong_signedness,
    interfering_tone,
)
from sparc_stream.radio.signals import as_signal, correlations
from sparc_stream.radio.tuning import Band, Downconverter
from sparc_stream.radio.waveforms.acquisition import MOST_OFFSET
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform
from sparc_stream.radio.waveforms.known_symbols import PilotedWaveform
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.radio.waveforms.pilots import Pilots
from sparc_stream.radio.waveforms.plain import Plain
from sparc_stream.radio.waveforms.plain_preamble import COMMON_SAMPLES

_MOST_ITEMS = 2**18  # the most items that are searched, for each sample type
# This code has the shortest preambles, and every other code's preambles begin with them.
_PROBE_CODE = CodeParameters(16, 2, 1)
_LEAST_TONE_SHARE = 0.25  # a tone is reported only if it has this share of the power
_NO_PREAMBLE = "there is no preamble in them, as is normal until the sender begins"


def why_silent(
    excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates, latest: Array
) -> str:
    """The likeliest reason why no preamble is found, with advice.

    `waveforms` are those that the receiver listens for. `latest` has the last items that reached the
    demodulator.
    """
    for excerpt in excerpts:
        if cause := first_cause(_SilentExcerpt(excerpt, waveforms, rates).all_checks()):
            return cause
    if np.iscomplexobj(latest):
        tone = first_cause([lambda: interfering_tone(latest, _LEAST_TONE_SHARE)])
        if tone:
            return f"{_NO_PREAMBLE}, and {tone}"
    question = _question_about_settings(waveforms)
    return f"{_NO_PREAMBLE}. If it has, {question}, and is its signal above the noise?"


def why_unknown(excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates) -> str | None:
    """For a stream whose frames all seem to be of an unknown code: a mistake that disguises a known code.

    Returns None if no such mistake is found.
    """
    for excerpt in excerpts:
        if cause := first_cause(_SilentExcerpt(excerpt, waveforms, rates).checks_for_disguised_code()):
            return cause
    return None


def _question_about_settings(waveforms: Sequence[Waveform]) -> str:
    """Ask about the settings that matter to these waveforms: piloted, mixed, real plain or complex plain."""
    has_pilots = [waveform.tracks_channel for waveform in waveforms]
    if all(has_pilots):
        return "are the sender's rate and carrier as stated here"
    if any(has_pilots):
        return "is the sender's framing the same, are its --signal-rate and --carrier given here too"
    if waveforms[0].width == 1:
        return "is the sender's framing the same, are --signal-rate and --carrier given if this is audio"
    return "is the sender's framing the same"


def _find_preamble(
    waveform: Waveform, signal: Array, most_offset: float = MOST_OFFSET
) -> PreambleEstimate | None:
    signal = read_only(signal)
    if isinstance(waveform, PilotedWaveform):
        match = waveform.synchroniser.search(signal, 0, len(signal), most_offset, only_sure=True)
    else:
        match = waveform.search(signal, 0, len(signal))
    return match.estimate if match else None


class _Alternative(NamedTuple):
    """A waveform and a sample type under which the excerpt has a preamble."""

    waveform: Waveform
    kind: SampleType
    noise: float

    def badness(self) -> float:
        """The preamble's noise, with a penalty of 20% for a complex type.

        Complex samples near phase 0 also pass for real ones, but then fit worse. If they fit as well, either
        type will do.
        """
        # The 1e-3 keeps the penalty in force when there is no noise.
        return (self.noise + 1e-3) * 1.2**self.kind.width


class _SilentExcerpt:
    """The checks on one excerpt. Each is a method that returns a description of its cause, or None."""

    def __init__(self, excerpt: Excerpt, waveforms: Sequence[Waveform], rates: StatedRates) -> None:
        self._excerpt = excerpt
        self._rates = rates
        self._code = waveforms[0].code
        self._listened_for: dict[str, Waveform] = {}  # for each layout's name, its first code's waveform
        for waveform in waveforms:
            self._listened_for.setdefault(waveform.name, waveform)
        self._probes = [Ofdm(_PROBE_CODE), Pilots(_PROBE_CODE)]
        several_codes = any(waveform.code != self._code for waveform in waveforms)
        known = "the presets" if several_codes else f"this end's ({self._code})"
        self._different_code = (
            f"the sender uses a different code from {known}; give both the same --code file"
        )

    def all_checks(self) -> Iterator[Check]:
        yield self._wrong_type_or_waveform
        yield self._signal_on_i_alone
        for probe in self._probes:
            if probe.name in self._listened_for:
                yield functools.partial(self._far_off_or_other_code, probe)
        yield self._wrong_rate
        yield from self._plain_checks(including_other_code=True)

    def checks_for_disguised_code(self) -> Iterator[Check]:
        yield self._wrong_rate
        yield from self._plain_checks(including_other_code=False)

    def _plain_checks(self, including_other_code: bool) -> Iterator[Check]:
        plain = self._listened_for.get(Plain.name)
        if not isinstance(plain, Plain):
            return
        signal = self._tuned_as(self._excerpt.kind)
        if len(signal) == 0:
            return
        yield lambda: _plain_hidden_by_dc(plain, signal)
        yield lambda: _plain_off_frequency(plain, signal)
        if including_other_code:
            yield lambda: self._plain_of_other_code(plain, signal)

    def _read_as(self, kind: SampleType) -> Array:
        """The excerpt as items of that type. It is empty if the type has the wrong signedness."""
        raw = self._excerpt.raw
        count = min(len(raw) // kind.item.itemsize, _MOST_ITEMS)
        samples = kind.to_samples(np.frombuffer(raw, kind.item, count))
        if has_wrong_signedness(samples, kind):
            return as_signal(samples[:0], kind.width)
        return as_signal(np.where(np.isfinite(samples), samples, 0), kind.width)

    def _tuned_as(self, kind: SampleType) -> Array:
        """The excerpt as items of that type, after any tuner. It is empty if the band does not fit."""
        rates = self._rates
        samples = self._read_as(kind)
        if not (rates.sample_rate and (rates.signal_rate or rates.carrier)):
            return samples
        signal_rate = rates.signal_rate if rates.signal_rate else rates.sample_rate
        band = Band(rates.sample_rate, signal_rate, rates.carrier, real=kind.width == 1)
        return Downconverter(band).convert(samples) if band.fits else samples[:0]

    def _type_used_for(self, waveform: Waveform) -> SampleType:
        """The type that the receiver assumed for this waveform. Bare floats may be read as I and Q."""
        kind = self._excerpt.kind
        paired = waveform.width == 2 and Plain.name in self._listened_for and kind == SAMPLE_TYPES["float32"]
        return SAMPLE_TYPES["complex64"] if paired else kind

    def _alternatives(self) -> Iterator[_Alternative]:
        """Search under each waveform and sample type that the receiver has not tried."""
        tried = {(name, self._type_used_for(waveform)) for name, waveform in self._listened_for.items()}
        # Bits are tried before the other types, since a stream of bits also passes for int8.
        for kind in dict.fromkeys([self._excerpt.kind, BITS, *SAMPLE_TYPES.values()]):
            signal = self._tuned_as(kind)
            waveforms: list[Waveform]
            if np.iscomplexobj(signal):
                waveforms = [Plain(self._code, width=2), *self._probes]
            else:
                waveforms = [Plain(self._code, width=1)]
            for waveform in waveforms:
                if (waveform.name, kind) in tried:
                    continue
                if estimate := _find_preamble(waveform, signal):
                    yield _Alternative(waveform, kind, estimate.noise)

    def _wrong_type_or_waveform(self) -> str | None:
        best = min(self._alternatives(), key=_Alternative.badness, default=None)
        if best is None:
            return None
        name = best.waveform.name
        if best.kind == self._excerpt.kind:
            return f"the sender uses the {name} waveform; give --waveform {name}"
        options = f"--type {best.kind.name}"
        if name not in self._listened_for:
            options += f" --waveform {name}"
        return f"the samples look like {best.kind.name}, not {self._excerpt.kind.name}; give {options}"

    def _signal_on_i_alone(self) -> str | None:
        in_phase = np.ascontiguousarray(self._read_as(SAMPLE_TYPES["complex64"]).real)
        if _find_preamble(Plain(self._code, width=1), in_phase):
            return (
                "the samples look like complex64 with the signal on I alone; send the real part, as float32"
            )
        return None

    def _far_off_or_other_code(self, probe: PilotedWaveform) -> str | None:
        """Look at any frequency for the shortest preamble of a layout that the receiver listened for."""
        ours = self._listened_for[probe.name]
        estimate = _find_preamble(probe, self._tuned_as(self._type_used_for(ours)), most_offset=0.5)
        if estimate is None:
            return None
        if estimate.clear and abs(estimate.frequency) > MOST_OFFSET:
            offset_as_received = -estimate.frequency if estimate.mirrored else estimate.frequency
            direction = "down" if offset_as_received > 0 else "up"
            return (
                f"the frequency offset is {abs(estimate.frequency):.1%} of the signal rate, and the most is "
                f"{MOST_OFFSET:.0%}; shift the signal {direction} by that much"
            )
        if ours.preamble_length > probe.preamble_length:
            return self._different_code  # the receiver would have found our longer preamble
        return None

    def _wrong_rate(self) -> str | None:
        for probe in self._probes:
            if probe.recovers_timing and probe.name in self._listened_for:
                kind = self._type_used_for(probe)
                find = functools.partial(_find_preamble, probe)
                as_stated = find(self._tuned_as(kind))
                if advice := advice_on_rate(self._read_as(kind), self._rates, find, as_stated):
                    return advice
        return None

    def _plain_of_other_code(self, plain: Plain, signal: Array) -> str | None:
        """Look for the part of the preamble that all codes share: two fair matches, or one good one."""
        common_part = plain.detector.pattern[: COMMON_SAMPLES // plain.width]
        matches = correlations(signal, common_part)
        # The matches are normalised correlations, from 0 to 1.
        if np.count_nonzero(matches > 0.6) > 1 or np.any(matches > 0.75):
            return self._different_code
        return None


def _plain_hidden_by_dc(plain: Plain, signal: Array) -> str | None:
    if _find_preamble(plain, (signal - signal.mean()).astype(signal.dtype)):
        return f"a DC offset hides the preamble; remove it, or {USE_PILOTS}"
    return None


def _plain_off_frequency(plain: Plain, signal: Array) -> str | None:
    if plain.width == 1:
        return None
    # Multiplying each item by its predecessor's conjugate turns a frequency offset into a fixed phase.
    pattern = plain.detector.pattern
    matches = correlations(signal[1:] * signal[:-1].conj(), pattern[1:] * pattern[:-1].conj())
    if np.any(matches > 0.7):
        return f"a frequency offset turns the phase during the preamble; {USE_PILOTS}"
    return None
