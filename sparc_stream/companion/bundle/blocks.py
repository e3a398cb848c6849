"""The four blocks that a flowgraph uses. docs/companion.md describes their settings."""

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

    The GNU Radio block must never be freed. The wrapper can be, which shows that the program has dropped it.
    `gr_block` is either the outlet itself or a hierarchical block that contains the outlet.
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
        """End the block's child process now, with any data that it holds, and not at the program's end."""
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
            "sample_rate": sample_rate if has_tuner else None,  # only an encoder's tuner uses it
            "signal_rate": signal_rate,
            "carrier": carrier,
            "peak": peak,
            "repair": as_percentage(repair),
        }
        arguments = ["encode", *arguments_for(self._label, settings, options)]
        if length_tag:
            arguments.append("--whole-bursts")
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
    """Bytes in, and a waveform's IQ samples out. It has the message port `status` too."""

    _label = "SPARC Encoder"
    _takes_packets = False


class PduEncoder(_Encoder):
    """PDUs of bytes in at `pdus`, and a burst of IQ samples out for each. It has the port `status` too."""

    _label = "SPARC PDU Encoder"
    _takes_packets = True


class Decoder(_Decoder):
    """IQ samples in, and bytes out, or with `soft` the LLRs of their bits. It has the port `status` too."""

    _label = "SPARC Decoder"
    _gives_packets = False


class PduDecoder(_Decoder):
    """IQ samples in, and each whole packet out at `pdus`. It has the port `status` too."""

    _label = "SPARC PDU Decoder"
    _gives_packets = True
