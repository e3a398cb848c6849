"""Why a stream that is arriving yields no frames."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sparc_stream.base.arrays import Array, read_only
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.edges.excerpts import Excerpt
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType
from sparc_stream.radio.acquisition import MOST_OFFSET
from sparc_stream.radio.failure_causes import TONE, TRACKED
from sparc_stream.radio.known_symbols import PilotedWaveform
from sparc_stream.radio.ofdm import Ofdm
from sparc_stream.radio.pilots import Pilots
from sparc_stream.radio.plain import Plain
from sparc_stream.radio.preamble import COMMON, as_signal, correlations
from sparc_stream.radio.sample_rates import StatedRates, other_rate
from sparc_stream.radio.symptoms import inside_out, strongest_tone
from sparc_stream.radio.tuning import Band, Downconverter
from sparc_stream.radio.waveform import Fit, Waveform

_MOST_ITEMS = 2**19  # of each type that are searched
_SHORTEST_PREAMBLES = CodeParameters(16, 2, 1)  # any code's preamble starts as this one's does


def diagnose(excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates) -> str:
    """Look for a preamble in a stream's bytes under each likely mistake. `waveforms` were listened for."""
    if cause := _first_cause(_Diagnosis(excerpt, waveforms, rates).causes() for excerpt in excerpts):
        return cause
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


def diagnose_unknown(
    excerpts: Sequence[Excerpt], waveforms: Sequence[Waveform], rates: StatedRates
) -> str | None:
    """If the only frames seem to be of an unknown code, a mistake that would make a known one look so."""
    return _first_cause(_Diagnosis(excerpt, waveforms, rates).disguises() for excerpt in excerpts)


def _first_cause(searches: Iterable[Iterator[str]]) -> str | None:
    with np.errstate(all="ignore"):
        return next(itertools.chain.from_iterable(searches), None)


def _find(waveform: Waveform, signal: Array, reach: float = MOST_OFFSET) -> Fit | None:
    signal = read_only(signal)
    if isinstance(waveform, PilotedWaveform):
        found = waveform.synchroniser.search(signal, 0, len(signal), reach, only_sure=True)
    else:
        found = waveform.search(signal, 0, len(signal))
    return found[1] if found else None


class _Diagnosis:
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
        signal = self._signal(self._excerpt.kind)
        yield from self._plain_causes(signal)
        if len(signal) and np.iscomplexobj(signal):
            frequency, share = strongest_tone(signal[len(signal) // 2 :])
            if share > 0.5:
                yield f"there is no preamble in them, and {TONE.format(size=frequency)}"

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
        samples = samples[:0] if inside_out(samples, kind) else np.where(np.isfinite(samples), samples, 0)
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
        matches: list[tuple[Fit, Waveform, SampleType]] = []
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
        if fit and abs(fit.frequency) > MOST_OFFSET:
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
        yield f"a DC offset hides the preamble; remove it, or {TRACKED}"
    if plain.width == 2:
        # Each item times the last one's conjugate is the same at any frequency, but for a fixed phase.
        turns = correlations(signal[1:] * signal[:-1].conj(), pattern[1:] * pattern[:-1].conj())
        if np.any(turns > 0.7):
            yield f"a frequency offset turns the phase during the preamble; {TRACKED}"
    fits = correlations(signal, pattern[: COMMON // plain.width])
    if np.sum(fits > 0.6) > 1 or np.any(fits > 0.75):
        yield different
