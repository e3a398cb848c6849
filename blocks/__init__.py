"""The stream blocks. The first line of each block's docstring gives its ports.

Blocks pass batches of `Frames` to each other. A batch's `data` has one row for each frame, and its `meta`
holds further arrays by name, such as each frame's SNR. For a code of L sections, an alphabet of q symbols
and codewords of M samples, a port carries one of these kinds of row:

- symbols: L integers from 0 to q - 1, which are one message.
- samples: M real numbers, which are one codeword. A codeword has unit power, before any noise is added.
- signs: samples that are all ±1.
- posteriors: (L, q) probabilities, one for each symbol of each section.
- llrs: ln P(1)/P(0) for each bit of the message.
- iq: the next stretch of one continuous signal, of any length, in which 1 is full scale. The samples are
  complex, or real if the signal is audio or another real stream.

A block that can lose data has a `shortfall`: a text that says what was lost, or None if nothing was.

A block is imported when it is first used, so that a program loads only what it needs.
"""

from typing import TYPE_CHECKING

from sparc_stream.base.lazy import exports

# The public names, by the module that defines them.
_EXPORTS = {
    "any_decoder": ["Decoder"],
    "array_sink": ["ArraySink"],
    "array_source": ["ArraySource"],
    "byte_sink": ["ByteSink"],
    "byte_source": ["ByteSource"],
    "channel_simulator": ["ChannelSimulator"],
    "decoder": ["GampDecoder", "VampDecoder"],
    "demodulator": ["Demodulator"],
    "encoder": ["Encoder"],
    "frame_queue": ["FrameQueue"],
    "hard_decision": ["HardDecision"],
    "interference_filter": ["InterferenceFilter"],
    "iq_sink": ["IqSink"],
    "iq_source": ["IqSource"],
    "llr_sink": ["LlrSink"],
    "modulator": ["Modulator"],
    "pattern": ["PatternSink", "PatternSource"],
    "radio_simulator": ["RadioSimulator"],
    "random_source": ["RandomSource"],
    "sample_sink": ["SampleSink"],
    "sample_source": ["SampleSource"],
    "ser_sink": ["SerSink"],
    "sign_mapper": ["SignMapper"],
    "throttle": ["Throttle"],
    "transmit_tuner": ["TransmitTuner"],
    "tuner": ["Tuner"],
    "zmq_sink": ["ZmqSink"],
    "zmq_source": ["ZmqSource"],
}

# Type checkers cannot follow lazy imports, so the names of _EXPORTS are repeated here for them.
if TYPE_CHECKING:
    from sparc_stream.blocks.any_decoder import Decoder as Decoder
    from sparc_stream.blocks.array_sink import ArraySink as ArraySink
    from sparc_stream.blocks.array_source import ArraySource as ArraySource
    from sparc_stream.blocks.byte_sink import ByteSink as ByteSink
    from sparc_stream.blocks.byte_source import ByteSource as ByteSource
    from sparc_stream.blocks.channel_simulator import ChannelSimulator as ChannelSimulator
    from sparc_stream.blocks.decoder import GampDecoder as GampDecoder
    from sparc_stream.blocks.decoder import VampDecoder as VampDecoder
    from sparc_stream.blocks.demodulator import Demodulator as Demodulator
    from sparc_stream.blocks.encoder import Encoder as Encoder
    from sparc_stream.blocks.frame_queue import FrameQueue as FrameQueue
    from sparc_stream.blocks.hard_decision import HardDecision as HardDecision
    from sparc_stream.blocks.interference_filter import InterferenceFilter as InterferenceFilter
    from sparc_stream.blocks.iq_sink import IqSink as IqSink
    from sparc_stream.blocks.iq_source import IqSource as IqSource
    from sparc_stream.blocks.llr_sink import LlrSink as LlrSink
    from sparc_stream.blocks.modulator import Modulator as Modulator
    from sparc_stream.blocks.pattern import PatternSink as PatternSink
    from sparc_stream.blocks.pattern import PatternSource as PatternSource
    from sparc_stream.blocks.radio_simulator import RadioSimulator as RadioSimulator
    from sparc_stream.blocks.random_source import RandomSource as RandomSource
    from sparc_stream.blocks.sample_sink import SampleSink as SampleSink
    from sparc_stream.blocks.sample_source import SampleSource as SampleSource
    from sparc_stream.blocks.ser_sink import SerSink as SerSink
    from sparc_stream.blocks.sign_mapper import SignMapper as SignMapper
    from sparc_stream.blocks.throttle import Throttle as Throttle
    from sparc_stream.blocks.transmit_tuner import TransmitTuner as TransmitTuner
    from sparc_stream.blocks.tuner import Tuner as Tuner
    from sparc_stream.blocks.zmq_sink import ZmqSink as ZmqSink
    from sparc_stream.blocks.zmq_source import ZmqSource as ZmqSource
else:
    __all__, __getattr__, __dir__ = exports(__name__, _EXPORTS)
