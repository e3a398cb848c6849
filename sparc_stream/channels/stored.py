"""Channels in files. A built-in one is its text; a user's own is only a name and checksums."""

import copy
import zlib
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.channels.text import channel_text, parse_channel
from sparc_stream.errors import InputError

# Frames and samples: enough to see an impulse in one sample of 10,000, or a burst in one frame of 200.
_PROBE_SHAPES = (4, 2**15), (1024, 128)


class StoredChannel(Channel):
    """Stands for a user's channel in results that have been loaded. It can be shown, and not simulated."""

    def __init__(self, name: str, law: str, draws: str | None) -> None:
        self.name = name
        self.law = law
        self.draws = draws

    def __str__(self) -> str:
        return self.name

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        return self.log_likelihood(x, x)

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        raise InputError(f"the channel {self} is defined in a program; call sparc_stream.sweep there again")


def channel_to_field(channel: Channel) -> str | dict[str, str]:
    """`law` sums up what a decoder assumes, and `draws` what is simulated. The two need not agree."""
    if not isinstance(channel, StoredChannel):
        try:
            return channel_text(channel)
        except InputError:
            channel = StoredChannel(str(channel), _law(channel), _draws(channel))
    field = {"name": channel.name, "law": channel.law}
    if channel.draws is not None:
        field["draws"] = channel.draws
    return field


def channel_from_field(field: Any) -> Channel:
    if not isinstance(field, dict):
        return parse_channel(field)
    draws = str(field["draws"]) if "draws" in field else None
    return StoredChannel(str(field["name"]), str(field["law"]), draws)


def _law(channel: Channel) -> str:
    return _checksum((channel.binary_input, _rounded(channel._probe())))


def _draws(channel: Channel) -> str | None:
    """None for a channel that cannot be simulated, or whose draws do not follow from the seed."""
    try:
        first, second = ([_moments(copy.copy(channel), shape) for shape in _PROBE_SHAPES] for _ in range(2))
    except (ValueError, IndexError):  # it may be written for its code's frame length alone
        return None
    return _checksum(first) if first == second else None


def _moments(channel: Channel, shape: tuple[int, int]) -> list[str]:
    frames = np.arange(shape[0])
    x = FrameNoise(1, frames).normal(shape).astype(np.float32)
    if channel.binary_input:
        x = sign_map(x)
    y, variances = channel.sample_batch(x.copy(), FrameNoise(0, frames))
    y = y.astype(float)
    weights = np.abs(x.astype(float)) + (x > 0)  # so that the two signs count differently
    moments = [np.mean((y - x) ** 2), np.mean(np.abs(y - x)), np.mean(weights * np.abs(y + 1))]
    if variances is not None:
        moments.append(np.median(variances))
    return _rounded(np.array(moments))


def _rounded(values: Array) -> list[str]:
    """So that another machine's last digits do not make it another channel."""
    return np.char.mod("%.5g", values).tolist()


def _checksum(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"
