"""What the receiver has lately measured of the link, for summaries and monitors.

The noise and the sample clock's error are averaged over recent frames. The frequency offset, and whether the
spectrum is mirrored (I and Q exchanged), are those of the latest frame. Noise is a variance against a signal
of unit power. The *equivalent* noise is that of a flat, steady channel which would suit the decoder as well.
"""

from collections import deque
from typing import Any

import numpy as np

from sparc_stream.radio.receiving.frame_statistics import snr_db_of
from sparc_stream.radio.waveforms.base import DemodulatedFrame

_NOISE_MEMORY = 8  # frames in the window of a moving average
# The time constant of the clock's average, in frames. It is longer, since one frame says little about the
# clock, and since clocks drift slowly.
_CLOCK_MEMORY = 64
_LARGEST_CLOCK_UNCERTAINTY = 20e-6  # a clock error is shown only if its standard error is below 20 ppm


class RecentMeasurements:
    """One thread may add frames while another asks for the figures, which may then mix two frames' values."""

    def __init__(self) -> None:
        self._noises: deque[tuple[float, float]] = deque(maxlen=_NOISE_MEMORY)  # as measured, and equivalent
        # Decaying sums, in which each frame's clock error is weighted by its precision: 1 over its variance.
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
        """`noise` is None if the frame's figure cannot be trusted, as when the signal is clipped.

        No SNR is shown from then on, until a frame has one again. An older figure would pass for current.
        """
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
        """The values suit JSON, with None for a number that has not been measured.

        The frequency offset is in cycles per sample, and in hertz too if the signal's rate is given.
        """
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
            # While this stands still, monitors hide the other figures. An int would be listed as a count.
            "measured_frames": float(self._frame_count),
            "mirrored": self._latest is not None and bool(self._latest.estimate.mirrored),
        }

    def _clock_error_ppm(self) -> float | None:
        precision = self._clock_precision
        if precision > _LARGEST_CLOCK_UNCERTAINTY**-2:
            return 1e6 * self._weighted_clock_errors / precision
        return None
