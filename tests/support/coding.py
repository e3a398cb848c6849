"""Small codes, and ways to simulate and decode frames, that the tests of codes and decoders share."""

from typing import NamedTuple

import numpy as np

from sparc_stream import DecodeResult, GampDecoder, OuterPart, SparcCode, parse_channel
from sparc_stream.simulation.frames import simulate


def direct_code(sections, size, rate, operator="direct", signed=True, **options):
    return SparcCode(sections, size, rate, operator=operator, signed=signed, **options)


SMALL_DIRECT = direct_code(330, 4, 0.5, outer=OuterPart(352, {2: 35, 3: 50, 8: 15}))


def as_channel(channel, code):
    return parse_channel(channel, code.rate) if isinstance(channel, str) else channel


def send_and_decode(code, channel, frames, decoder, seed=0):
    """Return the symbols that were sent, and the decoder's result. `channel` may be a channel's text."""
    channel = as_channel(channel, code)
    sent, received, variances = simulate(code, channel, seed, np.arange(frames))
    return sent, decoder(code, channel).decode(received, noise_variance=variances)


class Run(NamedTuple):
    wrong: np.ndarray  # for each frame, whether it has any wrong section
    result: DecodeResult


def run_frames(code, channel, frames, decoder=GampDecoder, assumed=None, **options):
    """Simulate and decode frames. `assumed` is the channel that the decoder is told of, if that differs."""
    channel = as_channel(channel, code)
    sent, received, _ = simulate(code, channel, 0, np.arange(frames))
    told = parse_channel(assumed) if assumed else channel
    result = decoder(code, told, **options).decode(received, posteriors=False)
    return Run((result.symbols != sent).any(axis=1), result)
