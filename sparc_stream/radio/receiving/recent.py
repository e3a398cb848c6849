"""What the receiver has measured of the link, averaged over recent frames."""

from collections import deque
from typing import Any

import numpy as np

from sparc_stream.radio.receiving.frame_statistics import snr_db_of
from sparc_stream.radio.waveforms.base import DemodulatedFrame

_NOISE_MEMORY = 8  # frames
_CLOCK_MEMORY = 64  # frames: each says less about the clock, which also changes more slowly
_VAGUEST_CLOCK = 20e-6  # the standard error above which no clock error is shown


class RecentMeasurements:
    """One thread may add frames while another asks for the figures."""

    def __init__(self) -> None:
        self._noises: deque[tuple[float, float]] = deque(maxlen=_NOISE_MEMORY)  # as measured, and equivalent
        # Decaying sums, in which each frame's clock error is weighted by its precision.
        self._weighted_clock_errors = 0.0
        self._clock_precision = 0.0
        self._latest: DemodulatedFrame | None = None
        self._frame_count = 0

    def forget(self) -> None:
        """Start the averages again, since the frames from here on may be another sender's."""
        self._noises.clear()
        self._weighted_clock_errors = 0.0
        self._clock_precision = 0.0

    def add(self, frame: DemodulatedFrame, noise: float | None, equivalent_noise: float) -> None:
        """`noise` is None if the frame has no figure for it that can be trusted."""
        self._frame_count += 1
        self._latest = frame
        if noise is None:
            self._noises.clear()
        else:
            self._noises.append((noise, equivalent_noise))
        clock = frame.clock
        if clock is not None:
            decay = 1 - 1 / _CLOCK_MEMORY
            self._weighted_clock_errors = decay * self._weighted_clock_errors + clock.error * clock.precision
            self._clock_precision = decay * self._clock_precision + clock.precision

    def figures(self, sample_rate: float | None = None) -> dict[str, Any]:
        """The values suit JSON, with None for whatever has not been measured."""
        noises = self._noises.copy()  # the receiver's thread may be adding one
        noise, equivalent_noise = np.mean(noises, axis=0).tolist() if noises else (None, None)
        frequency = self._latest.frequency if self._latest else None
        return {
            "noise_variance": noise,
            "equivalent_noise_variance": equivalent_noise,
            "snr_db": None if noise is None else snr_db_of(noise),
            "frequency_offset": frequency,
            "frequency_offset_hz": frequency * sample_rate if frequency is not None and sample_rate else None,
            "clock_error_ppm": self._clock_error_ppm(),
            "measured_frames": float(self._frame_count),  # by which monitors tell that the others are stale
            "mirrored": self._latest is not None and bool(self._latest.estimate.mirrored),
        }

    def _clock_error_ppm(self) -> float | None:
        precision = self._clock_precision
        if precision > _VAGUEST_CLOCK**-2:
            return 1e6 * self._weighted_clock_errors / precision
        return None
