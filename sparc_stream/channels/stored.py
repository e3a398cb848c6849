"""How a sweep file records its channel.

A built-in channel is stored as its text, such as `bec:0.1`. A user's own channel has no such text, so the
file has its name and two checksums, which tell whether a later run has the same channel. The checksum `law`
covers the transition probabilities, which the decoder assumes. The checksum `draws` covers the simulated
outputs. Both are needed, since a channel's `sample` need not agree with its `log_likelihood`.
"""

import copy
import zlib
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.channels.text import channel_text, parse_channel
from sparc_stream.errors import InputError

# The batches, as (frames, samples), that are simulated for the `draws` checksum. They are enough to see an
# impulse in one sample of 10,000, or a burst in one frame of 200.
_PROBE_SHAPES = (4, 2**15), (1024, 128)


class StoredChannel(Channel):
    """Stands for a user's channel in loaded results. It can be shown, but not simulated or decoded."""

    def __init__(self, name: str, law: str, draws: str | None) -> None:
        self.name = name
        self.law = law
        self.draws = draws

    def __str__(self) -> str:
        return self.name

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        raise self._not_available()

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        raise self._not_available()

    def _not_available(self) -> InputError:
        return InputError(f"the channel {self} is defined in a program; call sparc_stream.sweep there again")


def channel_to_field(channel: Channel) -> str | dict[str, str]:
    """Describe a channel in a form that is fit for JSON."""
    if not isinstance(channel, StoredChannel):
        try:
            return channel_text(channel)
        except InputError:  # the channel is a user's own
            channel = StoredChannel(str(channel), _law_checksum(channel), _draws_checksum(channel))
    field = {"name": channel.name, "law": channel.law}
    if channel.draws is not None:
        field["draws"] = channel.draws
    return field


def channel_from_field(field: Any) -> Channel:
    """The inverse of `channel_to_field`. A user's channel comes back as a `StoredChannel`."""
    if not isinstance(field, dict):
        return parse_channel(field)
    draws = str(field["draws"]) if "draws" in field else None
    return StoredChannel(str(field["name"]), str(field["law"]), draws)


def _law_checksum(channel: Channel) -> str:
    return _checksum((channel.binary_input, _rounded(channel._likelihood_probe())))


def _draws_checksum(channel: Channel) -> str | None:
    """A checksum of the channel's outputs for fixed inputs and a fixed seed.

    Returns None if the channel cannot simulate those inputs, or if its outputs do not follow from the seed.
    """

    def probe() -> list[list[str]]:
        # A channel may keep state from frame to frame, so each batch gets a copy.
        return [_output_moments(copy.copy(channel), shape) for shape in _PROBE_SHAPES]

    try:
        first = probe()
        second = probe()
    except (ValueError, IndexError):  # the channel may be written for its code's frame length alone
        return None
    return _checksum(first) if first == second else None


def _output_moments(channel: Channel, shape: tuple[int, int]) -> list[str]:
    """Send a fixed batch through the channel, and summarise the outputs in a few rounded numbers."""
    frames = np.arange(shape[0])
    x = FrameNoise(1, frames).normal(shape).astype(np.float32)
    if channel.binary_input:
        x = sign_map(x)
    y, variances = channel.sample_batch(x.copy(), FrameNoise(0, frames))
    y = y.astype(float)
    weights = np.abs(x.astype(float)) + np.where(x > 0, 1, 0)  # so that the two signs count differently
    moments = [np.mean((y - x) ** 2), np.mean(np.abs(y - x)), np.mean(weights * np.abs(y + 1))]
    if variances is not None:
        moments.append(np.median(variances))
    return _rounded(np.array(moments))


def _rounded(values: Array) -> list[str]:
    """Keep five digits, so that another machine's rounding errors do not change a checksum."""
    return np.char.mod("%.5g", values).tolist()


def _checksum(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"
