"""The outlets: the GNU Radio sources that pass on a child process's output, and publish its status.

SPARC Encoder has a SampleOutlet, SPARC Decoder a DataOutlet, and SPARC PDU Decoder a PacketOutlet.
SPARC PDU Encoder is a PacketsToSamples, which needs no separate inlet.
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .bridge import Bridge
from .child import WAIT_MS
from .inlet import WORK_DONE
from .lifetime import ChildLifetime

_PDUS_PORT = pmt.intern("pdus")
_STATUS_PORT = pmt.intern("status")

_CRC_OK = pmt.intern("crc_ok")
_START_OF_BURST = pmt.intern("tx_sob")
_END_OF_BURST = pmt.intern("tx_eob")


class Outlet(gr.sync_block):  # type: ignore[misc]
    """The base of the outlets: a source with a `status` port, which ends when the child has no more."""

    def __init__(self, bridge: Bridge, item_type: type) -> None:
        super().__init__(bridge.label, in_sig=None, out_sig=[item_type])
        self.lifetime = ChildLifetime(bridge.close)
        self._bridge = bridge
        self._run = 0  # the number of the current run, as bridge.py defines it
        self._published_status: dict[str, Any] = {}
        self._status_lock = threading.Lock()
        self.message_port_register_out(_STATUS_PORT)
        self._set_pause_after_no_output(0)  # `work` itself waits for the child
        bridge.on_status = self._publish_status

    def _set_pause_after_no_output(self, milliseconds: int) -> None:
        """Set GNU Radio's pause after a call of `work` that gave nothing. Its default is 250 ms."""
        if hasattr(self.gateway, "set_blkd_input_timer_value"):  # not every version has it
            self.set_blkd_input_timer_value(milliseconds)

    def start(self) -> bool:
        self._run += 1
        self._published_status = {}
        self.lifetime.running = True
        return True

    def stop(self) -> bool:
        if self.detail().done():  # the stream has ended, and the flowgraph is not merely stopped or locked
            self._bridge.end_output(self._run)
        self._publish_status()
        self.lifetime.running = False
        return True

    def _receive(self) -> bytes | None:
        """Return the child's next message. If none has come, wait a moment for one and return None.

        A message that comes during the wait is left for the next call. The flowgraph may have been locked
        during the wait, and would then lose what this call of `work` puts out.
        """
        message = self._bridge.receive(self._run)
        if message is None:
            self._bridge.await_output()
        return message

    def _result_without_output(self) -> int:
        """What `work` returns when it has nothing to give."""
        return WORK_DONE if self._bridge.has_finished(self._run) else 0

    def _publish_status(self) -> None:
        """Publish the status if it has changed.

        The status is the metadata of an empty PDU, which the stock block Message Meta Value to Pair can read.
        """
        with self._status_lock:
            status = self._bridge.status()
            if status == self._published_status or not self.lifetime.running:
                return
            self._published_status = status
            metadata = {name: math.nan if value is None else value for name, value in status.items()}
            no_bytes = pmt.make_u8vector(0, 0)
            self.message_port_pub(_STATUS_PORT, pmt.cons(pmt.to_pmt(metadata), no_bytes))


class StreamOutlet(Outlet):
    """Puts out the child's messages as one stream. A long message takes several calls of `work`."""

    def __init__(self, bridge: Bridge, item_type: type) -> None:
        super().__init__(bridge, item_type)
        self._item_type = item_type
        self._items: Any = np.empty(0, item_type)  # the items of the current message
        self._position = 0  # how many of those items have been put out

    def work(self, _: object, output_items: list[Any]) -> int:
        [output] = output_items
        if self._position == len(self._items):
            message = self._receive()
            if message is None:
                return self._result_without_output()
            self._items = np.frombuffer(message, self._item_type)
            self._position = 0
        count = min(len(output), len(self._items) - self._position)
        output[:count] = self._items[self._position : self._position + count]
        self._on_output(count)
        self._position += count
        return count

    def _on_output(self, count: int) -> None:
        """Count or tag the `count` items that are going out, which start at `_position` in the message."""
        raise NotImplementedError


class DataOutlet(StreamOutlet):
    """Puts out decoded bytes, or with `soft` a float LLR for each bit."""

    def __init__(self, bridge: Bridge, soft: bool) -> None:
        super().__init__(bridge, np.float32 if soft else np.uint8)
        self._bits_per_item = 1 if soft else 8

    def _on_output(self, count: int) -> None:
        self._bridge.delivered_bits += count * self._bits_per_item


class SampleOutlet(StreamOutlet):
    """Puts out IQ samples. With a `length_tag`, each of the child's messages is tagged as one burst."""

    def __init__(self, bridge: Bridge, length_tag: str) -> None:
        super().__init__(bridge, np.complex64)
        self._length_tag = length_tag

    def _on_output(self, count: int) -> None:
        if not self._length_tag:
            return
        port = 0
        first_offset = self.nitems_written(port)
        burst_length = len(self._items)
        if self._position == 0:
            self.add_item_tag(port, first_offset, pmt.intern(self._length_tag), pmt.from_long(burst_length))
            self.add_item_tag(port, first_offset, _START_OF_BURST, pmt.PMT_T)
        if self._position + count == burst_length:
            self.add_item_tag(port, first_offset + count - 1, _END_OF_BURST, pmt.PMT_T)


class PacketsToSamples(SampleOutlet):
    """A SampleOutlet that also takes the child's input, as PDUs at the message port `pdus`.

    GNU Radio calls the handler of PDUs only between two calls of `work`, so any wait in `work` delays the
    PDUs. Therefore `work` waits for the child only while a burst is due. At other times `work` returns at
    once and GNU Radio does the waiting, since a new PDU ends GNU Radio's wait immediately.
    """

    def __init__(self, bridge: Bridge, length_tag: str) -> None:
        super().__init__(bridge, length_tag)
        self._samples_are_due = False  # whether a PDU has been sent since the child last had no output
        self._set_pause_after_no_output(WAIT_MS)
        self.message_port_register_in(_PDUS_PORT)
        self.set_msg_handler(_PDUS_PORT, self.take_packet)

    def take_packet(self, pdu: Any) -> None:
        """Send a PDU's bytes to the child, without its metadata, or count the PDU as dropped."""
        # A PDU is a pair: its `car` is the metadata, and its `cdr` is the data.
        is_pdu_of_bytes = pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))
        if not is_pdu_of_bytes:
            self._bridge.drop_packet("the message is not a PDU of bytes")
            return
        without_metadata = pmt.cons(pmt.PMT_NIL, pmt.cdr(pdu))
        if self._bridge.send(pmt.serialize_str(without_metadata), self._run, wait=False):
            self._samples_are_due = True
        else:
            self._bridge.drop_packet("packets come faster than their samples are taken")

    def _receive(self) -> bytes | None:
        if self.finished():  # GNU Radio's way of saying that the block which sends the PDUs has ended
            return self._receive_after_last_packet()
        if self._samples_are_due:
            self._bridge.await_output()
        message = self._bridge.receive(self._run)
        if message is None:
            self._samples_are_due = False
        return message

    def _receive_after_last_packet(self) -> bytes | None:
        """Wait with no time limit for a message, or for the child's end.

        Once the sender of the PDUs has ended, GNU Radio ends this block as soon as `work` gives nothing.
        """
        while not self.empty_p(_PDUS_PORT):  # PDUs that are still queued at the port
            self.take_packet(self.delete_head_nowait(_PDUS_PORT))
        self._bridge.end_input(self._run)
        message = None
        while message is None and not self._bridge.has_finished(self._run):
            self._bridge.await_output()
            message = self._bridge.receive(self._run)
        return message


class PacketOutlet(Outlet):
    """Publishes each decoded packet as a PDU at the message port `pdus`.

    The outlet also has an output stream, with one meaningless item for each of the child's messages. That
    makes it a source, and only a source can decide when it ends. If the inlet published the packets, GNU
    Radio would end the blocks that read them as soon as the samples ended, while the child still held the
    last packets.
    """

    def __init__(self, bridge: Bridge) -> None:
        super().__init__(bridge, np.uint8)
        self.message_port_register_out(_PDUS_PORT)
        self._unpublished: bytes | None = None  # a message that is held over while the flowgraph is locked
        self._started_with_readers = False  # whether any block was connected to `pdus` when this run began

    def start(self) -> bool:
        self._started_with_readers = self._has_readers()
        return super().start()

    def _has_readers(self) -> bool:
        return not pmt.is_null(self.message_subscribers(_PDUS_PORT))

    def work(self, *_: object) -> int:
        if not self._unpublished:
            self._unpublished = self._receive()
        if self._unpublished is None:
            return self._result_without_output()
        pdu = pmt.deserialize_str(self._unpublished)
        if self._started_with_readers and not self._has_readers():
            return 0  # the flowgraph has just been locked, and is being rewired
        self._unpublished = None

        metadata = pmt.car(pdu)
        crc_ok = pmt.to_bool(pmt.dict_ref(metadata, _CRC_OK, pmt.PMT_F))
        if crc_ok:  # any other PDU only tells of a failed frame
            self.message_port_pub(_PDUS_PORT, pdu)
            packet_bytes = pmt.length(pmt.cdr(pdu))
            self._bridge.delivered_bits += 8 * packet_bytes
        return 1
