"""The block that passes codewords through a `Channel`, with seeded noise."""

import numpy as np

from sparc_stream.base.checks import seed_number
from sparc_stream.blocks.support.ports import NOISE_VARIANCE, SAMPLES, SIGNS
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.errors import InputError
from sparc_stream.monitoring.setup import DescribesLink, LinkSetup
from sparc_stream.runtime.block import Port, Seeded
from sparc_stream.runtime.frames import Frames
from sparc_stream.simulation.frames import transmit_frames


class ChannelSimulator(Seeded, DescribesLink):
    """Send frames through a channel. In: signs, or samples for a real-valued channel. Out: samples.

    A channel that fades adds each sample's `noise_variance` to the frames' meta.

    Args:
        channel: The channel, which `Flowgraph.tune` can change.
        seed: The seed of the noise. A frame's noise depends only on the seed and the frame's sequence number.
            By default a graph's first simulator takes 0, its second 1, and so on.

    Example:
        >>> from sparc_stream import Bsc
        >>> ChannelSimulator(Bsc(1.0)).work(Frames([[1.0, -1.0]], sequence=[0])).data
        array([[-1.,  1.]], dtype=float32)
    """

    tunable = ("channel",)

    def __init__(self, channel: Channel, seed: int | None = None) -> None:
        self.input = _input_port_for(valid_channel(channel))
        self.channel = channel
        self.seed = None if seed is None else seed_number("seed", seed)

    @property
    def channel(self) -> Channel:
        return self._channel

    @channel.setter
    def channel(self, channel: Channel) -> None:
        if _input_port_for(valid_channel(channel)) != self.input:
            raise InputError(
                f"this simulator is fed {self.input}, and {channel} takes {_input_port_for(channel)}"
            )
        # A trial with one sample refuses a channel that a decoder can assume, but that cannot be simulated.
        transmit_frames(channel, np.ones((1, 1)), 0, np.zeros(1, int))
        self._channel = channel

    def setup(self) -> LinkSetup:
        return LinkSetup(simulated=self._channel)

    def output_for(self, incoming: Port) -> Port:
        return Port(SAMPLES, incoming.length)

    def work(self, frames: Frames) -> Frames:
        received, variances = transmit_frames(self._channel, frames.data, self._seed, frames.sequence)
        earlier_variances = frames.meta.get(NOISE_VARIANCE)
        if earlier_variances is not None:  # the variances of two channels in series add up
            own_variances = getattr(self._channel, "noise_variance", 0) if variances is None else variances
            variances = earlier_variances.reshape(len(frames), -1) + own_variances
        if variances is None:
            return frames.with_data(received)
        return frames.with_data(received, **{NOISE_VARIANCE: variances})


def _input_port_for(channel: Channel) -> Port:
    return Port(SIGNS if channel.binary_input else SAMPLES)
