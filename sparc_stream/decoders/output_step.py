"""Received samples, in the form that the output step for their channel takes."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Floats, real_array, require
from sparc_stream.channels.base import Channel, derived
from sparc_stream.channels.soft import Awgn, Bpsk, Rayleigh
from sparc_stream.decoders.curves import LevelCurves
from sparc_stream.errors import InputError
from sparc_stream.kernels.decoder.state import BINARY, GAUSSIAN, TABULATED, WEIGHTED
from sparc_stream.kernels.decoder.tabulated import CURVE_SIZE, GRID_STEP

LOUDEST = 1e6  # a louder sample is no more informative, and its square could overflow
QUIETEST = 1e-9  # float32 rounds a codeword by about this variance
_NOISIEST = 1e12  # as good as erased, while the square of its reciprocal still fits a float32
_NOTHING = np.empty((0, 0), np.float32)


class OutputStep:
    """Chooses the output step for a channel, and prepares frames of `length` samples for it."""

    def __init__(self, channel: Channel, length: int) -> None:
        self._channel = channel
        self.size = length
        if channel.binary_input:
            self.output, self.noise = BINARY, 0.0
        elif type(channel) in (Awgn, Rayleigh):
            self.output, self.noise = GAUSSIAN, max(1 / (getattr(channel, "snr", None) or np.inf), QUIETEST)
        else:
            self.output, self.noise = TABULATED, GRID_STEP**2
            self.size = length * (1 + CURVE_SIZE)  # at most

    @property
    def has_fixed_size(self) -> bool:
        """A tabulated channel's evidence has not, so `prepare` takes one of its frames at a time."""
        return self.output != TABULATED

    def variances(self, given: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
        """The caller's noise variances, checked, with one for each of the samples, which have this shape."""
        channel = self._channel
        if given is None:
            if channel._fades and shape[0]:
                raise InputError(
                    f"{channel} fades each sample differently, so decoding needs noise_variance; "
                    "channel.observe(codewords, rng) returns it with the samples"
                )
            return None
        if self.output != GAUSSIAN and type(channel) is not Bpsk:
            raise InputError(f"noise_variance is for the channels awgn, rayleigh and bpsk, not {channel}")
        values = real_array("noise_variance", given)
        require("noise_variance", np.atleast_1d(values), np.atleast_1d(values >= 0), "zero or more")
        if len(shape) == 2 and values.shape == shape[:1]:
            if shape[0] == shape[1] > 1:
                raise InputError(
                    f"{shape[0]} noise variances could be for the frames or for the samples; "
                    f"give them the shape ({shape[0]}, 1) or (1, {shape[0]})"
                )
            values = values[:, None]
        try:
            return np.broadcast_to(values, shape if len(shape) == 2 else (1, *shape)).reshape(shape)
        except ValueError:
            raise InputError(
                "noise_variance must be one value, one for each frame or one for each sample; "
                f"got shape {values.shape} for samples of shape {shape}"
            ) from None

    def takes_as_they_are(self, y: Array) -> bool:
        """A quick test, which most samples in Gaussian noise pass. NaN does not."""
        return self.output == GAUSSIAN and y.min(initial=0) >= -LOUDEST and y.max(initial=0) <= LOUDEST

    def limited(self, y: Array) -> Array:
        return y.clip(-LOUDEST, LOUDEST) if self.output == GAUSSIAN else y

    def output_step(self, variances: Array | None) -> tuple[int, float]:
        """The output step for frames with these variances, and the noise that it adds to τ_p."""
        if self.output == GAUSSIAN and variances is not None:
            return WEIGHTED, QUIETEST
        return self.output, self.noise

    def prepare(self, received: Array, variances: Array | None) -> tuple[Floats, Floats]:
        """The evidence and the noise that the kernel takes for these frames."""
        noise = _NOTHING if variances is None else packed(variances.clip(0, np.float32(_NOISIEST)))
        if self.output == GAUSSIAN:
            evidence = received
        elif self.curves:
            evidence = self.curves.evidence(self._channel, received[0])[None] if len(received) else _NOTHING
        elif variances is None:
            evidence = self._channel.soft_bits(received)
        else:
            evidence = np.tanh(received.clip(-LOUDEST, LOUDEST) / (noise + QUIETEST))
        return packed(evidence), noise

    @functools.cached_property
    def curves(self) -> LevelCurves | None:
        return derived(self._channel, LevelCurves) if self.output == TABULATED else None


def packed(values: Array) -> Floats:
    return np.require(values, np.float32, ["C", "A", "W"])  # any other kind would compile afresh
