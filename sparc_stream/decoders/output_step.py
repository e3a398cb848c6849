"""Choosing the decoder's output step for a channel, and preparing received samples for that step.

The *output step* is the part of an iteration that compares the received samples with the predicted codeword.
The kernel has four kinds, and amp.py uses `OutputStep` to select and feed one. A frame's *evidence* is the
form in which the step takes the frame:

- GAUSSIAN, for Gaussian noise of one variance, takes the samples.
- WEIGHTED, for Gaussian noise with a variance for each sample, takes the samples too.
- BINARY, for any channel that carries signs, takes the soft bits: the mean of each sent ±1, given y.
- TABULATED, for a user's own real-valued channel, takes each sample's *curve*: log P(y | z) on a grid of
  inputs z (curves.py).

Amplitudes and variances are against a codeword of unit power.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Floats, real_array, require
from sparc_stream.channels.base import Channel, derived
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise, Rayleigh
from sparc_stream.decoders.curves import LevelCurves
from sparc_stream.errors import InputError
from sparc_stream.kernels.decoder.state import BINARY, GAUSSIAN, TABULATED, WEIGHTED
from sparc_stream.kernels.decoder.tabulated import CURVE_SIZE, GRID_STEP

LOUDEST = 1e6  # a louder sample is no more informative, and its square could overflow
QUIETEST = 1e-9  # the smallest noise variance that is assumed, to allow for float32's rounding errors
# The largest noise variance. It all but erases a sample, and the square of its reciprocal fits a float32.
_NOISIEST = 1e12
_NO_FRAMES = np.empty((0, 0), np.float32)


class OutputStep:
    """The output step for a channel and for frames of `length` samples.

    Attributes:
        kind: GAUSSIAN, BINARY or TABULATED. GAUSSIAN becomes WEIGHTED for frames that come with variances.
        evidence_size: The most numbers that one frame's evidence can have.
    """

    def __init__(self, channel: Channel, length: int) -> None:
        self._channel = channel
        self.evidence_size = length
        if channel.binary_input:
            self.kind = BINARY
            self._noise_variance = 0.0
        elif isinstance(channel, GaussianNoise) and type(channel) in (Awgn, Rayleigh):  # not a subclass
            self.kind = GAUSSIAN
            # The kernel raises the variance to fit the residual, so an unknown variance starts at QUIETEST.
            self._noise_variance = QUIETEST if channel.snr is None else max(1 / channel.snr, QUIETEST)
        else:
            self.kind = TABULATED
            self._noise_variance = GRID_STEP**2  # the curves' grid cannot resolve a smaller variance
            self.evidence_size = length * (1 + CURVE_SIZE)  # at worst, each sample has a curve of its own

    @property
    def takes_batches(self) -> bool:
        """Whether `prepare` takes several frames at once. Tabulated evidence is too uneven in size."""
        return self.kind != TABULATED

    @functools.cached_property
    def curves(self) -> LevelCurves | None:
        return derived(self._channel, LevelCurves) if self.kind == TABULATED else None

    def checked_variances(self, given: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
        """Check the caller's `noise_variance`, and broadcast it to the shape of the received samples."""
        channel = self._channel
        if given is None:
            if channel._fades and shape[0] > 0:  # an empty batch needs no variances
                raise InputError(
                    f"{channel} fades each sample differently, so decoding needs noise_variance; "
                    "channel.observe(codewords, rng) returns it with the samples"
                )
            return None
        if self.kind != GAUSSIAN and type(channel) is not Bpsk:
            raise InputError(f"noise_variance is for the channels awgn, rayleigh and bpsk, not {channel}")
        values = real_array("noise_variance", given)
        require("noise_variance", np.atleast_1d(values), np.atleast_1d(values >= 0), "zero or more")
        return _for_each_sample(values, shape)

    def needs_no_checks(self, y: Array) -> bool:
        """A quick test that the samples are valid and need no clipping. NaN fails it."""
        return self.kind == GAUSSIAN and y.min(initial=0) >= -LOUDEST and y.max(initial=0) <= LOUDEST

    def clipped(self, y: Array) -> Array:
        return y.clip(-LOUDEST, LOUDEST) if self.kind == GAUSSIAN else y

    def setup_fields(self, variances: Array | None) -> dict[str, Any]:
        """The fields of `DecoderSetup` that select the output step, for frames with these variances."""
        if self.kind == GAUSSIAN and variances is not None:
            return {"output": WEIGHTED, "noise": QUIETEST}
        return {"output": self.kind, "noise": self._noise_variance}

    def prepare(self, received: Array, variances: Array | None) -> tuple[Floats, Floats]:
        """Return these frames' evidence and noise variances, as the kernel takes them.

        The arguments have the shape (frames, M). Without variances, the second result is an empty array.
        """
        noise = _NO_FRAMES if variances is None else kernel_floats(variances.clip(0, np.float32(_NOISIEST)))
        if self.kind == GAUSSIAN:
            evidence = received
        elif self.curves:  # TABULATED, which takes one frame at a time
            evidence = self.curves.evidence(self._channel, received[0])[None] if len(received) else _NO_FRAMES
        elif variances is None:  # BINARY
            evidence = self._channel.soft_bits(received)
        else:  # BINARY, with the soft bits of BPSK, from each sample's own variance
            evidence = np.tanh(received.clip(-LOUDEST, LOUDEST) / (noise + QUIETEST))
        return kernel_floats(evidence), noise


def _for_each_sample(variances: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast one variance, one for each frame, or one for each sample, to (frames, M) or (M,)."""
    is_batch = len(shape) == 2
    if is_batch and variances.shape == shape[:1]:
        frames, length = shape
        if frames == length and frames > 1:
            raise InputError(
                f"{frames} noise variances could be for the frames or for the samples; "
                f"give them the shape ({frames}, 1) or (1, {frames})"
            )
        variances = variances[:, None]
    batch_shape = shape if is_batch else (1, *shape)
    try:
        return np.broadcast_to(variances, batch_shape).reshape(shape)
    except ValueError:
        raise InputError(
            "noise_variance must be one value, one for each frame or one for each sample; "
            f"got shape {variances.shape} for samples of shape {shape}"
        ) from None


def kernel_floats(values: Array) -> Floats:
    """Convert to contiguous, aligned, writable float32. Any other array would make Numba compile afresh."""
    return np.require(values, np.float32, ["C", "A", "W"])
