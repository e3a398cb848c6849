"""Reads and writes the text form of the built-in channels, such as `awgn:20dB`, for commands and files."""

import re

from sparc_stream.base.checks import positive_number, real_number
from sparc_stream.channels.base import Channel
from sparc_stream.channels.discrete import Bec, Bsc, ZChannel
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise, Llr, Rayleigh
from sparc_stream.errors import InputError

DISCRETE: dict[str, type[Bec | Bsc | ZChannel]] = {"bec": Bec, "bsc": Bsc, "z": ZChannel}
GAUSSIAN: dict[str, type[GaussianNoise]] = {"awgn": Awgn, "rayleigh": Rayleigh, "bpsk": Bpsk}

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_NOISE_LEVEL = re.compile(rf"(?:(snr|ebn0)\s*=\s*)?({_NUMBER})\s*(db)?")


def parse_channel(text: str, rate: float | None = None) -> Channel:
    """Make a channel from its text, as `--channel` does.

    Args:
        text: Such as `awgn:snr=100`, `rayleigh:20dB`, `bpsk:ebn0=3dB`, `bec:0.1`, `bsc:0.1`, `z:0.1` or
            `llr`. An SNR without `dB` is a linear ratio of powers. A bare `awgn` or `bpsk` is for a decoder
            that estimates the noise.
        rate: The code's rate R, in bits per real sample. Only an Eb/N0 needs it, since snr = 2·R·Eb/N0.

    Returns:
        The channel.

    Example:
        >>> print(parse_channel("awgn:20dB"), parse_channel("bpsk:ebn0=0dB", rate=0.25))
        awgn:snr=100 bpsk:snr=0.5
    """
    if not isinstance(text, str):
        raise InputError(f"a channel is text such as 'bec:0.1', got {text!r}")
    name, colon, value = (part.strip() for part in text.lower().partition(":"))
    if name in DISCRETE:
        if not re.fullmatch(_NUMBER, value):
            raise InputError(f"{name} needs a probability, got {text!r}; try {name}:0.1")
        return DISCRETE[name](float(value))
    if name in GAUSSIAN:
        snr = _parse_snr(name, value, rate) if colon else None
        return GAUSSIAN[name](snr)
    if name == "llr":
        if colon:
            raise InputError(f"llr takes no value, got {text!r}")
        return Llr()
    raise InputError(
        f"unknown channel {text!r}; try awgn:20dB, rayleigh:20dB, bpsk:3dB, bec:0.1, bsc:0.1, z:0.1 or llr"
    )


def channel_text(channel: Channel) -> str:
    """The text that `parse_channel` turns into exactly this channel. A user's channel raises InputError."""
    if isinstance(channel, Bec | Bsc | ZChannel) and type(channel) in DISCRETE.values():
        return f"{channel.name}:{channel.epsilon!r}"
    if isinstance(channel, GaussianNoise) and type(channel) in GAUSSIAN.values():
        return channel.name if channel.snr is None else f"{channel.name}:snr={channel.snr!r}"
    if type(channel) is Llr:
        return "llr"
    raise InputError(f"only the built-in channels can be described to another program, not {channel}")


def _parse_snr(name: str, text: str, rate: float | None) -> float:
    """Read a noise level such as `snr=100`, `20db` or `ebn0=5db`, and return the linear SNR."""
    match = _NOISE_LEVEL.fullmatch(text)
    if match is None:
        raise InputError(
            f"cannot read the noise level {text!r}; try {name}:snr=100, {name}:20dB or {name}:ebn0=5dB"
        )
    measure, number, decibels = match.groups()
    if measure is None and decibels is None:
        raise InputError(f"{name}:{number} is ambiguous; write {name}:snr={number} or {name}:{number}dB")
    if measure == "ebn0" and decibels is None:
        raise InputError(f"{name}:ebn0={number} is ambiguous; write {name}:ebn0={number}dB")
    level = float(number)
    if decibels:
        level = 10 ** (real_number("a level in dB", level, -120, 120) / 10)
    if measure != "ebn0":
        return level
    if rate is None:
        raise InputError(f"{name}:{text} needs the code's rate to fix the noise; give the rate, or an snr")
    return 2 * positive_number("rate", rate) * level
