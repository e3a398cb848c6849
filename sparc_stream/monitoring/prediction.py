"""A link's code and channel, as its blocks describe them, and the section error rate (SER) to expect.

reporter.py puts the SER that state evolution predicts into each message, beside the measured error rates.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sparc_stream.channels.base import Channel, derived
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.monitoring.setup import DescribesLink
from sparc_stream.theory.prediction import predicted_ser

# A measured noise variance is clipped to this range, which is an SNR of ±90 dB.
_LEAST_NOISE_VARIANCE = 1e-9
_MOST_NOISE_VARIANCE = 1e9


@dataclass(frozen=True)
class LinkModel:
    code: CodeParameters | None
    channels: list[Channel]  # in the order in which the signal passes through them

    def predicted_ser(self, measured_noise_variance: float | None) -> float | None:
        """The predicted SER, or None if state evolution does not cover this code and these channels.

        A measured noise variance, against a signal of unit power, replaces a Gaussian channel's own.
        """
        if self.code is None or not self.code._has_theory or len(self.channels) != 1:
            return None
        [channel] = self.channels
        if isinstance(channel, GaussianNoise) and measured_noise_variance is not None:
            # The measurement includes the effect of any fading, so a channel without fading stands in.
            snr = _rounded_snr(measured_noise_variance)
            channel = Bpsk(snr) if channel.binary_input else Awgn(snr)
        try:
            return derived(channel, _evolve, self.code)  # `derived` caches the result
        except InputError:  # a channel that is for decoding only cannot be predicted
            return None


def link_model(chain: Iterable[object]) -> LinkModel:
    """Find the code and the channels of a chain of blocks, given from its source to its sink.

    The code is that of the last decoder. The channels are the first of the following that exists:

    1. The channels that are simulated before that decoder, and after any earlier decoder.
    2. The channel that the decoder assumes.
    3. The channels that are simulated after the decoder, or anywhere if the chain has no decoder.
    """
    decoder = None
    simulated_before: list[Channel] = []
    simulated_after: list[Channel] = []
    for block in chain:
        if not isinstance(block, DescribesLink):
            continue
        setup = block.setup()
        if setup.simulated:
            simulated_after.append(setup.simulated)
        if setup.code:
            decoder = setup
            simulated_before = simulated_after
            simulated_after = []

    if decoder is None:
        return LinkModel(None, simulated_after)
    if simulated_before:
        return LinkModel(decoder.code, simulated_before)
    if decoder.assumed:
        return LinkModel(decoder.code, [decoder.assumed])
    return LinkModel(decoder.code, simulated_after)


def _rounded_snr(noise_variance: float) -> float:
    """The linear SNR, rounded to 0.1 dB so that a jittering measurement finds its prediction cached."""
    noise_variance = min(max(noise_variance, _LEAST_NOISE_VARIANCE), _MOST_NOISE_VARIANCE)
    tenths_of_db = round(-100 * math.log10(noise_variance))
    return 10 ** (tenths_of_db / 100)


def _evolve(channel: Channel, code: CodeParameters) -> float:
    """`predicted_ser`, with its arguments in the order that `derived` passes them."""
    return predicted_ser(code, channel)
