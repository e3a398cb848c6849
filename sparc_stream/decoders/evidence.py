"""Received samples, in the form that the output step for their channel takes."""

import numpy as np

from sparc_stream.arrays import Array, Floats
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn
from sparc_stream.kernels.output import GRID_POINTS, GRID_START, GRID_STEP
from sparc_stream.kernels.special import LOG2_E
from sparc_stream.kernels.state import BINARY, GAUSSIAN, TABULATED

_LOUDEST = 1e6  # a louder sample is no more informative, and its square could overflow
_QUIETEST = 1e-9  # float32 rounds a codeword by about this variance
_GRID = GRID_START + GRID_STEP * np.arange(GRID_POINTS)


class Evidence:
    """Chooses the output step for a channel, and prepares frames of `length` samples for it."""

    def __init__(self, channel: Channel, length: int) -> None:
        self._channel = channel
        self.size = length
        if channel.binary_input:
            self.output, self.noise = BINARY, 0.0
        elif type(channel) is Awgn:
            self.output, self.noise = GAUSSIAN, max(1 / channel.snr if channel.snr else 0, _QUIETEST)
        else:
            self.output, self.noise = TABULATED, GRID_STEP**2
            self.size = (length + 1) * GRID_POINTS

    def __call__(self, received: Array) -> Floats:
        if self.output == GAUSSIAN:
            prepared = received.clip(-_LOUDEST, _LOUDEST)
        elif self.output == BINARY:
            prepared = self._channel.soft_bits(received)
        else:
            prepared = np.reshape([self._table(frame) for frame in received], (-1, self.size))
        return np.require(prepared, np.float32, ["C", "A", "W"])  # any other kind would compile afresh

    def _table(self, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            likelihood = self._channel.log_likelihood(y[:, None].astype(float), _GRID)
            relative = likelihood - likelihood.max(axis=1, keepdims=True)
        return np.append(np.fmax(relative, -1e4) * LOG2_E, _GRID)
