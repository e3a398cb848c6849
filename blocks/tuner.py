"""The block that takes a signal out of a wider band. transmit_tuner.py has its counterpart for sending.

A `Downconverter`, from `sparc_stream.radio.tuning`, does the mixing and the resampling. This block settles
the rates, follows changes of rate and gaps in the stream, and keeps the rows' meta true.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import optional_positive, real_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import (
    GAPS,
    IQ,
    SAMPLE_RATE,
    SAMPLE_TYPE,
    SKIPPED,
    TAG,
    iq_rows,
    row_value,
    without_meta,
)
from sparc_stream.errors import InputError
from sparc_stream.radio.resampling import load_resampler
from sparc_stream.radio.tuning import Band, Downconverter, hertz
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames

NO_SAMPLE_RATE = (
    "tuning needs the sample rate, and these samples do not state it; give --sample-rate, "
    "or sample_rate to the IqSource"
)

_LONGEST_FILL = 2**11  # samples at the signal rate; a longer gap is not filled, but passed on as a gap


class Tuner(Block):
    """Shift a signal from its carrier to 0 Hz, filter it, and resample it to its own rate. In and out: iq.

    Real rows are taken for audio, and come out complex. The filter is flat to 0.45 of the signal rate,
    and 70 dB down from 0.55. It adds no delay: output sample n is the signal at time n / signal_rate.

    Args:
        carrier: The signal's centre in the input's band, in hertz.
        signal_rate: The waveform's own sample rate in hertz, which is the output's rate. The default is the
            input's rate.
        sample_rate: The input's rate in hertz. The default is the rate that the upstream blocks state.

    Example:
        >>> tone = np.exp(2j * np.pi * 400e3 / 2.4e6 * np.arange(9600))
        >>> tuner = Tuner(carrier=400e3, signal_rate=250e3, sample_rate=2.4e6)
        >>> [row] = tuner.work(Frames([tone], sequence=[0]))
        >>> np.allclose(row.data[0, 100:], 1, atol=1e-3)
        True
    """

    input = Port(IQ)

    def __init__(
        self, carrier: float = 0.0, signal_rate: float | None = None, *, sample_rate: float | None = None
    ) -> None:
        self._carrier = real_number("carrier", carrier)
        self._signal_rate = optional_positive("signal_rate", signal_rate)
        self._stated_rate = optional_positive("sample_rate", sample_rate)
        self._port_rate: float | None = None
        self.output = Port(IQ, sample_rate=self._signal_rate)
        if self._stated_rate:
            self._checked_band(self._stated_rate, real=False)
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("skipped_samples")
        self._band: Band | None = None
        self._last_row: Frames | None = None  # the latest input row, whose meta the output takes
        self._gaps_in = 0  # the gaps in the input so far
        self._gaps_out = 0  # the gaps in the output, which may be fewer, since short gaps are filled
        self._skipped = 0.0  # the samples that the input's gaps have left out so far

    @property
    def shortfall(self) -> str | None:
        """A text if a later part of the stream had too low a rate to hold the signal, or else None."""
        if self._faults.counts["skipped_samples"]:
            return "a part of the recording had too low a sample rate"
        return None

    def output_for(self, incoming: Port) -> Port:
        self._port_rate = incoming.sample_rate
        return Port(IQ, sample_rate=self._output_rate)

    @property
    def _output_rate(self) -> float | None:
        """The output's rate in hertz, or None if the output has whatever rate the input has."""
        return self._stated_rate if self._signal_rate is None else self._signal_rate

    def start(self) -> None:
        self._reset()
        rate = self._port_rate if self._stated_rate is None else self._stated_rate
        if rate:
            self._checked_band(rate, real=False)
        load_resampler()

    def _checked_band(self, sample_rate: float | None, real: bool) -> Band:
        if sample_rate is None:
            raise InputError(NO_SAMPLE_RATE)
        signal_rate = sample_rate if self._signal_rate is None else self._signal_rate
        return Band(sample_rate, signal_rate, self._carrier, real).checked()

    def work(self, frames: Frames) -> Iterator[Frames]:
        for row in iq_rows(frames):
            [samples] = row.data
            rate = self._rate_of(row)
            if self._band is None:
                self._tune(rate, samples)
            elif rate is not None and rate != self._band.sample_rate:  # as when two files are joined
                yield from self.finish()
                self._last_row = None
                try:
                    self._tune(rate, samples)
                except InputError as error:
                    self._faults.count("skipped_samples", f"a part is skipped, since {error}", len(samples))
                    continue
            assert self._band
            if self._band.unchanged:
                yield row
                continue
            yield from self._cross_any_gap(row, self._band)
            self._last_row = row
            yield from self._put_out(self._converter.convert(samples))

    def _rate_of(self, row: Frames) -> float | None:
        rate = row_value(row, SAMPLE_RATE, self._port_rate)
        if self._stated_rate is None:
            return rate
        if rate not in (None, self._stated_rate):
            stated = hertz(self._stated_rate)
            self._faults.warn(f"the tuner is given a rate of {stated}, but its input says {hertz(rate)}")
        return self._stated_rate

    def _tune(self, sample_rate: float | None, samples: Array) -> None:
        self._band = self._checked_band(sample_rate, real=not np.iscomplexobj(samples))
        self._converter = Downconverter(self._band)

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}

    def finish(self) -> Iterator[Frames]:
        if self._last_row:
            yield from self._put_out(self._converter.flush())

    def _cross_any_gap(self, row: Frames, band: Band) -> Iterator[Frames]:
        """Deal with a gap before this row, if there is one.

        A short gap of known length is filled with NaN, which marks erased samples, so that the carrier's
        phase holds. After any other gap, the converter starts afresh.
        """
        gaps = row_value(row, GAPS, self._gaps_in)
        skipped = row_value(row, SKIPPED, self._skipped)
        follows_gap = gaps != self._gaps_in and self._last_row is not None
        lost = skipped - self._skipped
        self._gaps_in = gaps
        self._skipped = skipped
        if not follows_gap:
            return
        if 0 < lost <= _LONGEST_FILL * band.sample_rate / band.signal_rate:
            yield from self._put_out(self._converter.convert(np.full(int(lost), np.nan, np.complex64)))
        else:
            yield from self._put_out(self._converter.flush())
            self._converter = Downconverter(band)
            self._gaps_out += 1

    def _put_out(self, signal: Array) -> Iterator[Frames]:
        """Yield the signal, unless it is empty, with as much of the last row's meta as is still true."""
        assert self._last_row
        stale = [SAMPLE_TYPE, SKIPPED, TAG]
        if self._output_rate:
            stale.append(SAMPLE_RATE)
        if len(signal):
            yield without_meta(self._last_row, *stale).with_data(signal[None], **{GAPS: [self._gaps_out]})
