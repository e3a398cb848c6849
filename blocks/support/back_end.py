"""The blocks between an encoder and a file or a socket, as `encode` and `SampleSink` make them."""

from typing import NamedTuple

from sparc_stream.base.files import PathLike
from sparc_stream.blocks.iq_sink import IqSink
from sparc_stream.blocks.modulator import Modulator
from sparc_stream.blocks.transmit_tuner import TransmitTuner
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.samples import BITS, WAV_RATE, sample_type_for
from sparc_stream.radio.tuning import needs_tuner
from sparc_stream.radio.waveforms.framing import (
    LENGTH_TAG,
    check_endpoint,
    check_tunable,
    layout_named,
    usual_sample_type,
)
from sparc_stream.radio.waveforms.peaks import Peak

_ROWS_AT_ONCE = 256  # the most rows in a batch from the modulator; its default of one row is slower


class BackEnd(NamedTuple):
    modulator: Modulator
    tuner: TransmitTuner | None
    sink: IqSink


def back_end(
    code: SparcCode,
    where: PathLike,
    *,
    waveform: str | None = None,
    sample_type: str | None = None,
    sample_rate: float | None = None,
    signal_rate: float | None = None,
    carrier: float = 0.0,
    amplitude: float | None = None,
    lead_in: int | None = None,
    tail: int | None = None,
    peak: Peak = None,
    framing: str = "preamble",
    tag_key: str = LENGTH_TAG,
    whole: bool = False,
) -> BackEnd:
    """Make the blocks, and check their settings against each other.

    The arguments are those of `Modulator`, `TransmitTuner` and `IqSink`. The default waveform is "ofdm" if a
    carrier, a signal rate or a peak is given, and otherwise "plain". The tuner is None if there is nothing to
    tune.
    """
    endpoint = parse_endpoint(where, output=True)
    check_endpoint(framing, endpoint)
    tuned = needs_tuner(sample_rate, signal_rate, carrier)
    if waveform is None:
        waveform = "ofdm" if tuned or signal_rate or peak is not None else "plain"
    layout = layout_named(waveform)
    kind = sample_type_for(sample_type, endpoint.suffix, usual_sample_type(layout))
    real = kind.width == 1
    if kind is BITS and (amplitude is not None or tuned):
        raise InputError("hard bits have no amplitude or carrier; drop it, or choose another sample type")
    if amplitude is None and not layout.bounded:
        # The plain waveform goes beyond ±1. This amplitude stores a sample of 1 as the type's `unit`, which
        # leaves an integer type room for the peaks.
        amplitude = 1 / kind.headroom

    marking = f"{waveform} waveform" if layout.tracks_channel else f"{framing} framing"
    description = f"Frames of the sparse superposition code {code}; {marking}"

    tuner = None
    if tuned:
        check_tunable(layout)
        if sample_rate is None and endpoint.suffix != ".wav":
            raise InputError("a carrier or a signal rate needs the output's rate too; give --sample-rate")
        output_rate = WAV_RATE if sample_rate is None else sample_rate
        tuner = TransmitTuner(carrier, signal_rate, sample_rate=output_rate, real=real)
        own_rate = output_rate if signal_rate is None else signal_rate
        description += f"; signal rate {own_rate:.10g} Hz, carrier {carrier:.10g} Hz"

    modulator = Modulator(
        code,
        waveform,
        amplitude=amplitude,
        lead_in=lead_in,
        tail=tail,
        peak=peak,
        framing=framing,
        real=real and not tuned,
    )
    modulator._rows_at_once = _ROWS_AT_ONCE
    sink = IqSink(
        where,
        sample_type=kind.name,
        sample_rate=None if tuned else sample_rate,  # a tuner states the rate on its output's port
        framing=framing,
        tag_key=tag_key,
        whole=whole,
        description=description,
    )
    return BackEnd(modulator, tuner, sink)
