"""Two simulated radios and the air between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sparc_stream.base.checks import real_number
from sparc_stream.blocks.ports import FRAMED, IQ, LEVEL, OCCUPANCY, iq_rows
from sparc_stream.radio.impairments import Air, Impairment
from sparc_stream.runtime.block import Port, Seeded
from sparc_stream.runtime.frames import Frames


class RadioSimulator(Seeded):
    """Impair a stream as real radios do. In: iq. Out: iq.

    `snr_db` is the SNR within the signal's band, and so the one that the code sees; None adds no noise.
    `frequency_offset` is in cycles per sample. `clock_ppm` is how much faster the sender's clock runs.
    `echoes` are the complex gains at delays of 0, 1, 2, ... samples, which are scaled to unit power.
    With a `doppler` shift, in cycles per sample, each of them fades as on a moving terminal.
    `phase_noise` is the rms step of the phase from one sample to the next, in radians.
    `dc` is an offset as a share of the signal's rms, and `bits` those of a converter that clips at ±1.

    radio = RadioSimulator(snr_db=10, frequency_offset=0.01, clock_ppm=30, echoes=[1, 0, 0.4j])
    graph.tune(radio, snr_db=6)
    """

    input, output = Port(IQ), Port(IQ)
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
    ) -> None:
        self.snr_db, self.seed = snr_db, seed
        self._impairment = Impairment(echoes, doppler, clock_ppm, frequency_offset, phase_noise, dc, bits)
        self.start()

    @property
    def snr_db(self) -> float | None:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float | None) -> None:
        self._snr_db = None if value is None else real_number("snr_db", value, -120, 120)

    def start(self) -> None:
        self._air = Air(self._impairment, self._seed)
        self._latest: Frames | None = None
        self._measured = 0.0

    def work(self, frames: Frames) -> Iterator[Frames]:
        for self._latest in iq_rows(frames):
            yield self._carried(self._latest)

    def finish(self) -> Frames | None:
        """What is still in the echoes and the interpolator."""
        if not (self._latest and self._air.delay):
            return None
        meta = {FRAMED: [False]} if FRAMED in self._latest.meta else {}
        return self._carried(self._latest.with_data(np.zeros((1, self._air.delay)), **meta))

    def _carried(self, row: Frames) -> Frames:
        [items] = row.data
        if (
            LEVEL not in row.meta and not self._measured
        ):  # not a Modulator's: go by the first row with a signal
            self._measured = float(np.linalg.norm(items)) / max(2 * len(items), 1) ** 0.5
        [level], [occupancy] = row.meta.get(LEVEL, [self._measured]), row.meta.get(OCCUPANCY, [1])
        deviation = 0 if self._snr_db is None else level * 10 ** (-self._snr_db / 20) / occupancy**0.5
        return row.with_data(self._air.carry(items, level, deviation)[None])
