"""The four blocks that a flowgraph uses. docs/reference/companion.md describes their settings.

Each block turns its settings into a command, starts that command through a `Bridge`, and joins an inlet and
an outlet to the bridge. The package's docstring defines those parts.
"""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .arguments import arguments_for, as_percentage
from .bridge import Bridge
from .child import Command
from .inlet import StreamInlet
from .lifetime import keep_forever
from .outlets import DataOutlet, Outlet, PacketOutlet, PacketsToSamples, SampleOutlet


class _Block:
    """Wraps a GNU Radio block, and forwards attributes to it so that a flowgraph can connect the wrapper.

    The GNU Radio block must never be freed (see `keep_forever`). The wrapper can be freed, and that is how we
    learn that the program has dropped the block. `gr_block` is either the outlet itself or a hierarchical
    block that contains the outlet.
    """

    def __init__(self, bridge: Bridge, gr_block: Any, outlet: Outlet) -> None:
        self._bridge = bridge
        self._gr_block = gr_block
        keep_forever(gr_block, outlet)
        finalizer = weakref.finalize(self, outlet.lifetime.abandon)
        finalizer.atexit = False

    def __getattr__(self, name: str) -> Any:
        # `self._gr_block` would call this method again without end if `__init__` had not set it.
        gr_block = object.__getattribute__(self, "_gr_block")
        return getattr(gr_block, name)

    def close(self) -> None:
        """End the block's child process now, and not at the program's end. Any data in the child is lost."""
        self._bridge.close()


def _hierarchical_block(bridge: Bridge, input_type: type, outlet: Outlet) -> Any:
    """Make an inlet for a stream of `input_type`, and join it and the outlet into one GNU Radio block."""
    gives_packets = isinstance(outlet, PacketOutlet)
    input_signature = gr.io_signature(1, 1, np.dtype(input_type).itemsize)
    output_signature = gr.io_signature(0, 0, 0) if gives_packets else outlet.output_signature()
    block = gr.hier_block2(bridge.label, input_signature, output_signature)

    inlet = StreamInlet(bridge, input_type)
    keep_forever(inlet)
    block.connect(block, inlet)
    if gives_packets:
        block.connect(outlet, blocks.null_sink(gr.sizeof_char))  # a PacketOutlet's stream means nothing
        message_ports = ["pdus", "status"]
    else:
        block.connect(outlet, block)
        message_ports = ["status"]
    for port in message_ports:
        block.message_port_register_hier_out(port)
        block.msg_connect(outlet, port, block, port)
    return block


class _Encoder(_Block):
    """The base of the two encoders.

    Args:
        code: A preset, or the path of a code file.
        waveform: "ofdm", "pilots" or "plain".
        channel: "awgn" sends the codeword, and "bpsk" sends its signs.
        options: More options of `sparc-stream encode`, written as in a shell.
        sample_rate: The rate of the output in Hz, if the signal is tuned. 0 leaves it unset.
        signal_rate: The waveform's own sample rate in Hz. 0 leaves it unset.
        carrier: The signal's centre frequency within the output's band, in Hz.
        peak: The limit on peaks, in dB above the mean power; or "auto" or "off".
        repair: The share of repair frames to add, such as 0.25 or "25%".
        length_tag: The key of the tag that gives each burst's length. With "", bursts get no tags.
        sets_exit_status: Whether a failure or a loss of data sets the program's exit status.
    """

    _label: str
    _takes_packets: bool

    def __init__(
        self,
        code: str = "r1",
        waveform: str = "ofdm",
        channel: str = "awgn",
        options: str = "",
        *,
        sample_rate: float = 0,
        signal_rate: float = 0,
        carrier: float = 0,
        peak: float | str = "off",
        repair: float | str = 0,
        length_tag: str = "packet_len",
        sets_exit_status: bool = True,
    ) -> None:
        has_tuner = bool(signal_rate or carrier)
        settings = {
            "code": code,
            "waveform": waveform,
            "channel": channel,
            "sample_rate": sample_rate if has_tuner else None,  # only the tuner needs this rate
            "signal_rate": signal_rate,
            "carrier": carrier,
            "peak": peak,
            "repair": as_percentage(repair),
        }
        arguments = ["encode", *arguments_for(self._label, settings, options)]
        if length_tag:
            arguments.append("--whole-bursts")  # one message for each burst, so that its length is known
        bridge = Bridge(self._label, Command(arguments, takes_packets=self._takes_packets), sets_exit_status)
        outlet: Outlet
        if self._takes_packets:
            outlet = PacketsToSamples(bridge, length_tag)
            gr_block = outlet
        else:
            outlet = SampleOutlet(bridge, length_tag)
            gr_block = _hierarchical_block(bridge, np.uint8, outlet)
        super().__init__(bridge, gr_block, outlet)


class _Decoder(_Block):
    """The base of the two decoders.

    The arguments are as for `_Encoder`, except that `sample_rate` is the rate of the input, and `options` are
    those of `sparc-stream decode`. A `code` or `waveform` of "any" is detected from the signal. With `soft`,
    the output is a float LLR, ln P(1)/P(0), for each bit.
    """

    _label: str
    _gives_packets: bool

    def __init__(
        self,
        code: str = "any",
        waveform: str = "any",
        channel: str = "awgn",
        options: str = "",
        soft: bool = False,
        *,
        sample_rate: float = 0,
        signal_rate: float = 0,
        carrier: float = 0,
        sets_exit_status: bool = True,
    ) -> None:
        if soft and self._gives_packets:
            raise ValueError(f"{self._label} gives only bytes; SPARC Decoder can give LLRs")
        # The command finds the code and the waveform by itself unless it is given them.
        settings = {
            "code": None if code == "any" else code,
            "waveform": None if waveform == "any" else waveform,
            "channel": channel,
            "sample_rate": sample_rate,
            "signal_rate": signal_rate,
            "carrier": carrier,
        }
        arguments = ["decode", *arguments_for(self._label, settings, options)]
        if soft:
            arguments.append("--soft")
        bridge = Bridge(self._label, Command(arguments, gives_packets=self._gives_packets), sets_exit_status)
        outlet = PacketOutlet(bridge) if self._gives_packets else DataOutlet(bridge, soft)
        super().__init__(bridge, _hierarchical_block(bridge, np.complex64, outlet), outlet)


class Encoder(_Encoder):
    """In: bytes. Out: a waveform's IQ samples, and the message port `status`."""

    _label = "SPARC Encoder"
    _takes_packets = False


class PduEncoder(_Encoder):
    """In: PDUs of bytes at `pdus`. Out: a burst of IQ samples for each, and the message port `status`."""

    _label = "SPARC PDU Encoder"
    _takes_packets = True


class Decoder(_Decoder):
    """In: IQ samples. Out: bytes, or with `soft` the LLRs of their bits; and the message port `status`."""

    _label = "SPARC Decoder"
    _gives_packets = False


class PduDecoder(_Decoder):
    """In: IQ samples. Out: each whole packet at the message port `pdus`, and the message port `status`."""

    _label = "SPARC PDU Decoder"
    _gives_packets = True
