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
from .lifetime import keep
from .outlets import DataOutlet, Outlet, PacketOutlet, PacketsToSamples, SampleOutlet


class _Block:
    """Stands for the GNU Radio block `whole`, of which `outlet` is a part or all."""

    def __init__(self, bridge: Bridge, whole: Any, outlet: Outlet) -> None:
        self._bridge = bridge
        self._whole = whole
        keep(whole, outlet)
        weakref.finalize(self, outlet.lifetime.abandon).atexit = False

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_whole"), name)

    def close(self) -> None:
        """End the block's child process now, with any data that it holds, and not at the program's end."""
        self._bridge.close()


def _joined(bridge: Bridge, takes: type, outlet: Outlet) -> Any:
    """A hierarchical block of an inlet and that outlet."""
    publishes_packets = isinstance(outlet, PacketOutlet)
    outputs = gr.io_signature(0, 0, 0) if publishes_packets else outlet.output_signature()
    whole = gr.hier_block2(bridge.label, gr.io_signature(1, 1, np.dtype(takes).itemsize), outputs)
    inlet = StreamInlet(bridge, takes)
    keep(inlet)
    whole.connect(whole, inlet)
    whole.connect(outlet, blocks.null_sink(1) if publishes_packets else whole)
    for port in ["pdus", "status"] if publishes_packets else ["status"]:
        whole.message_port_register_hier_out(port)
        whole.msg_connect(outlet, port, whole, port)
    return whole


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
        settings = {
            "code": code,
            "waveform": waveform,
            "channel": channel,
            "sample_rate": sample_rate if signal_rate or carrier else None,  # only a tuner has use for it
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
            super().__init__(bridge, outlet, outlet)
        else:
            outlet = SampleOutlet(bridge, length_tag)
            super().__init__(bridge, _joined(bridge, np.uint8, outlet), outlet)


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
        super().__init__(bridge, _joined(bridge, np.complex64, outlet), outlet)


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
