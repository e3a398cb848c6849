"""Channels in files. A built-in one is its text; a user's own is only a name and a checksum."""

import zlib
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.channels.base import Channel
from sparc_stream.channels.text import channel_text, parse_channel
from sparc_stream.errors import InputError


class StoredChannel(Channel):
    """Stands for a user's channel in results that have been loaded. It can be shown, and not simulated."""

    def __init__(self, name: str, law: str) -> None:
        self.name, self.law = name, law

    def __str__(self) -> str:
        return self.name

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        return self.log_likelihood(x, x)

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        raise InputError(f"the channel {self} is defined in a program; call sparc_stream.sweep there again")


def channel_to_field(channel: Channel) -> str | dict[str, str]:
    if isinstance(channel, StoredChannel):
        return {"name": channel.name, "law": channel.law}
    try:
        return channel_text(channel)
    except InputError:
        # Rounded, so that another machine's last digits do not make it another channel.
        text = np.char.mod("%.5g", channel._probe()).tolist()
        return {"name": str(channel), "law": f"{zlib.crc32(repr((channel.binary_input, text)).encode()):08x}"}


def channel_from_field(field: Any) -> Channel:
    return (
        StoredChannel(str(field["name"]), str(field["law"]))
        if isinstance(field, dict)
        else parse_channel(field)
    )
