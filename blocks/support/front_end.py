"""The blocks between a file or a socket and a decoder, as `decode` and `SampleSource` make them."""

from dataclasses import dataclass
from typing import NamedTuple

from sparc_stream.base.files import PathLike
from sparc_stream.blocks.demodulator import Demodulator
from sparc_stream.blocks.interference_filter import InterferenceFilter
from sparc_stream.blocks.iq_source import IqSource
from sparc_stream.blocks.tuner import NO_SAMPLE_RATE, Tuner
from sparc_stream.channels.base import Channel
from sparc_stream.codes.book import Codes
from sparc_stream.errors import InputError
from sparc_stream.radio.diagnosis.sample_rates import StatedRates
from sparc_stream.radio.diagnosis.silence_watch import SourceSamples
from sparc_stream.radio.tuning import needs_tuner
from sparc_stream.radio.waveforms.framing import (
    LENGTH_TAG,
    check_endpoint,
    check_hard_bits,
    check_tunable,
    layout_named,
)


@dataclass(frozen=True)
class _SourceTap:
    """Gives the demodulator the samples as they were read, which show a wrong sample type or rate best."""

    source: IqSource
    signal_rate: float | None
    carrier: float

    def __call__(self) -> SourceSamples:
        reader = self.source._reader
        header_rate = reader.sample_rate if reader else None
        sample_rate = header_rate if header_rate else self.source._stated_rate
        rates = StatedRates(sample_rate, self.signal_rate, self.carrier, from_header=header_rate is not None)
        return SourceSamples(self.source._excerpts.take(), rates)


class FrontEnd(NamedTuple):
    source: IqSource
    tuner: Tuner | None
    interference_filter: InterferenceFilter | None
    demodulator: Demodulator


def front_end(
    code: Codes,
    channel: Channel,
    where: PathLike,
    *,
    waveform: str | None = None,
    sample_type: str | None = None,
    sample_rate: float | None = None,
    signal_rate: float | None = None,
    carrier: float = 0.0,
    framing: str = "preamble",
    tag_key: str = LENGTH_TAG,
    gain: float = 1.0,
    idle_exit: float | None = None,
    filtered: bool = True,
) -> FrontEnd:
    """Make the blocks, and check their settings against each other.

    The arguments are those of `IqSource`, `Tuner` and `Demodulator`. With `filtered`, there is also an
    `InterferenceFilter` if the samples may come from a radio. A block that is not needed is None.

    The blocks must run in one process, since the demodulator's diagnosis reads the source's samples.
    """
    tuner = None
    if signal_rate is not None or carrier:
        if not waveform:
            waveform = "ofdm"
        if needs_tuner(sample_rate, signal_rate, carrier):
            check_tunable(layout_named(waveform))
        # There is a tuner even if the two rates agree, since a file's header may overrule `sample_rate`.
        if layout_named(waveform).recovers_timing:
            tuner = Tuner(carrier, signal_rate)
    demodulator = Demodulator(code, channel, waveform, framing=framing, tag_key=tag_key, gain=gain)
    source = IqSource(
        where,
        sample_type=sample_type,
        sample_rate=sample_rate,
        default_type=demodulator._listening.usual_sample_type,
        tag_key=tag_key if framing == "tag" else None,
        idle_exit=idle_exit,
    )
    endpoint = source._endpoint
    check_endpoint(framing, endpoint)
    check_hard_bits(source._kind, channel)
    if tuner is None:
        demodulator._listening.check_type(source._kind)
    elif sample_rate is None and endpoint.is_socket:  # a file or a pipe may yet give the rate in a header
        raise InputError(NO_SAMPLE_RATE)
    if endpoint.drops_unseen and framing == "aligned":
        source._starting_warning = (
            "a PUB socket drops messages unseen, and aligned frames then slip; add ?tags"
        )
    demodulator._source_samples = _SourceTap(source, signal_rate, carrier)
    interference_filter = None
    if filtered and demodulator._listening.may_be_radio:
        interference_filter = InterferenceFilter(code, waveform)
    return FrontEnd(source, tuner, interference_filter, demodulator)
