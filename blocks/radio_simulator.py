"""The block that simulates two radios and the air between them.

`Air`, from `sparc_stream.radio.simulator`, applies the impairments. This block works out the level of the
noise from the SNR, and keeps the rows' meta true.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sparc_stream.base.checks import optional_positive, real_number
from sparc_stream.blocks.support.ports import (
    FRAMED,
    IQ,
    LEVEL,
    OCCUPANCY,
    PLACE,
    SAMPLE_TYPE,
    FramePlace,
    iq_rows,
    row_value,
    without_meta,
)
from sparc_stream.errors import InputError
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.simulator.level_meter import LevelMeter
from sparc_stream.runtime.block import Port, Seeded
from sparc_stream.runtime.frames import Frames


class RadioSimulator(Seeded):
    """Impair a stream as two radios and the path between them do. In: iq. Out: iq.

    Args:
        snr_db: The SNR within the signal's band, in dB, which `Flowgraph.tune` can change. None adds no
            noise.
        frequency_offset: The carrier frequency offset, in cycles per sample.
        clock_ppm: How much faster the sender's sample clock runs, in parts per million.
        echoes: The multipath channel's complex taps, at delays of 0, 1, 2, ... samples. They are scaled to
            unit power.
        doppler: The largest Doppler shift, in cycles per sample. Unless it is 0, each tap fades on its own.
        phase_noise: The rms step of the phase from one sample to the next, in radians.
        dc: A DC offset at the receiver, as a share of the signal's rms.
        bits: The resolution of the receiver's converter, in bits. The converter clips at ±1. With None,
            there is no rounding or clipping.
        seed: The seed of the noise and the fading, as for `ChannelSimulator`.
        amplitude: The signal's rms in I and in Q, which `snr_db` and `dc` refer to. The default is the rms
            that a `Modulator` states in its meta. Any other input is measured over its bursts so far, with
            the pauses left out, and is taken to fill the whole band.
        interferers: Other people's signals, such as ["carrier:10dB", "fm:0dB,at=-0.2"]. Each text gives a
            kind, a power and any settings. The power is that while the interferer is on, in dB relative to
            the wanted signal. Every kind has `at`, its frequency in cycles per sample. "fm" has its `width`,
            in the same unit. "keyed" is a carrier that bits of `length` samples turn on and off. "pulses"
            is noise for `length` samples in each `period` of samples.

    Example:
        >>> [row] = RadioSimulator(frequency_offset=0.25).work(Frames(np.ones((1, 4), complex), sequence=[0]))
        >>> np.allclose(row.data, [1, 1j, -1, -1j])
        True
    """

    input = Port(IQ)
    output = Port(IQ)
    tunable = ("snr_db",)

    def __init__(
        self,
        snr_db: float | None = None,
        *,
        frequency_offset: float = 0.0,
        clock_ppm: float = 0.0,
        echoes: Sequence[complex] = (1,),
        doppler: float = 0.0,
        phase_noise: float = 0.0,
        dc: float = 0.0,
        bits: int | None = None,
        seed: int | None = None,
        amplitude: float | None = None,
        interferers: Sequence[str] = (),
    ) -> None:
        self.snr_db = snr_db
        self.seed = seed
        self._amplitude = optional_positive("amplitude", amplitude)
        self._impairment = Impairment(
            echoes, doppler, clock_ppm, frequency_offset, phase_noise, dc, bits, interferers
        )
        self._reset()

    @property
    def snr_db(self) -> float | None:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float | None) -> None:
        self._snr_db = None if value is None else real_number("snr_db", value, -120, 120)

    def start(self) -> None:
        Air(self._impairment, 0).carry(np.zeros(1, np.complex64), 0, 0)  # loads the resampler's kernel
        self._reset()

    def _reset(self) -> None:
        self._air = Air(self._impairment, self._seed)
        self._last_row: Frames | None = None
        self._meter = LevelMeter()

    def work(self, frames: Frames) -> Iterator[Frames]:
        if frames.data.dtype.kind != "c":
            raise InputError(f"a radio's iq must be rows of complex numbers, got {frames.data.dtype}")
        for row in iq_rows(without_meta(frames, SAMPLE_TYPE)):
            self._last_row = row
            yield self._impaired(row)

    def finish(self) -> Frames | None:
        """Put out what is still in the echoes and the interpolator."""
        if not (self._last_row and self._air.delay):
            return None
        meta = {FRAMED: [False]} if FRAMED in self._last_row.meta else {}
        return self._impaired(self._last_row.with_data(np.zeros((1, self._air.delay)), **meta))

    def _impaired(self, row: Frames) -> Frames:
        [items] = row.data
        level = self._level(row)
        # The SNR counts only the noise in the signal's band, which is this share of the whole band.
        [occupancy] = row.meta.get(OCCUPANCY, [1])
        # The deviation is the noise's rms in I and in Q, over the whole band.
        deviation = 0 if self._snr_db is None else level * 10 ** (-self._snr_db / 20) / occupancy**0.5
        impaired = self._air.carry(items, level, deviation)
        return row.with_data(impaired[None], **self._moved_place(row))

    def _moved_place(self, row: Frames) -> dict[str, Any]:
        """The meta that says where the clock error has moved this row's frame.

        A receiver that has lost the signal for a while could not work that out by itself.
        """
        if PLACE not in row.meta:
            return {}
        place = FramePlace(*row_value(row, PLACE))
        start = round(place.start / (1 + self._impairment.clock_ppm * 1e-6))
        return {PLACE: [place._replace(start=start)]}

    def _level(self, row: Frames) -> float:
        """The signal's rms in I and in Q."""
        if self._amplitude is not None:
            return self._amplitude
        if LEVEL in row.meta:
            return row.meta[LEVEL][0]
        return self._meter.measure(row.data[0])
