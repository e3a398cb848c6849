"""The GNU Radio blocks that pass on what the child puts out, and publish its status."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .bridge import Bridge
from .child import WAIT_MS
from .inlet import DONE
from .lifetime import Lifetime

PDUS = pmt.intern("pdus")
STATUS = pmt.intern("status")

_CRC_OK = pmt.intern("crc_ok")
_START_OF_BURST = pmt.intern("tx_sob")
_END_OF_BURST = pmt.intern("tx_eob")


class Outlet(gr.sync_block):  # type: ignore[misc]
    """A source, which ends when the child has no more to give."""

    def __init__(self, bridge: Bridge, item: type) -> None:
        super().__init__(bridge.label, None, [item])
        self.lifetime = Lifetime(bridge.close)
        self._bridge = bridge
        self._run = 0
        self._published: dict[str, Any] = {}
        self._publishing = threading.Lock()
        self.message_port_register_out(STATUS)
        self._rest_when_empty(0)  # it has just waited for the child
        bridge.reported = self._publish_status

    def _rest_when_empty(self, milliseconds: int) -> None:
        """GNU Radio rests a source that has given nothing, by default for a quarter of a second."""
        if hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(milliseconds)

    def start(self) -> bool:
        self._run += 1
        self._published = {}
        self.lifetime.running = True
        return True

    def stop(self) -> bool:
        if self.detail().done():  # and not just stopped or locked
            self._bridge.end_output(self._run)
        self._publish_status()
        self.lifetime.running = False
        return True

    def _receive(self) -> bytes | None:
        """What comes during a wait is left for the next call. The flowgraph may have been locked meanwhile,
        and would then lose it."""
        message = self._bridge.receive(self._run)
        if message is None:
            self._bridge.await_output()
        return message

    def _nothing(self) -> int:
        """What `work` returns when it has nothing to give."""
        return DONE if self._bridge.has_finished(self._run) else 0

    def _publish_status(self) -> None:
        """As the metadata of an empty PDU, which is what the stock block Message Meta Value to Pair takes."""
        with self._publishing:
            status = self._bridge.status()
            if status == self._published or not self.lifetime.running:
                return
            self._published = status
            metadata = {name: math.nan if value is None else value for name, value in status.items()}
            self.message_port_pub(STATUS, pmt.cons(pmt.to_pmt(metadata), pmt.make_u8vector(0, 0)))


class StreamOutlet(Outlet):
    """Gives the items of one message after another."""

    def __init__(self, bridge: Bridge, item: type) -> None:
        super().__init__(bridge, item)
        self._item = item
        self._message: Any = np.empty(0, item)
        self._given = 0  # of its items

    def work(self, _: object, output_items: list[Any]) -> int:
        [room] = output_items
        if self._given == len(self._message):
            message = self._receive()
            if message is None:
                return self._nothing()
            self._message = np.frombuffer(message, self._item)
            self._given = 0
        items = self._message[self._given : self._given + len(room)]
        room[: len(items)] = items
        self._note(len(items))
        self._given += len(items)
        return len(items)

    def _note(self, count: int) -> None:
        """So many more items of the message are about to be given."""
        raise NotImplementedError


class DataOutlet(StreamOutlet):
    """Gives bytes, or with `soft` a float for each bit."""

    def __init__(self, bridge: Bridge, soft: bool) -> None:
        super().__init__(bridge, np.float32 if soft else np.uint8)
        self._bits_in_an_item = 1 if soft else 8

    def _note(self, count: int) -> None:
        self._bridge.delivered_bits += count * self._bits_in_an_item


class SampleOutlet(StreamOutlet):
    """Gives IQ samples. With a `length_tag`, each message is a burst, and is tagged as one."""

    def __init__(self, bridge: Bridge, length_tag: str) -> None:
        super().__init__(bridge, np.complex64)
        self._length_tag = length_tag

    def _note(self, count: int) -> None:
        if not self._length_tag:
            return
        first = self.nitems_written(0)
        length = len(self._message)
        if self._given == 0:
            self.add_item_tag(0, first, pmt.intern(self._length_tag), pmt.from_long(length))
            self.add_item_tag(0, first, _START_OF_BURST, pmt.PMT_T)
        if self._given + count == length:
            self.add_item_tag(0, first + count - 1, _END_OF_BURST, pmt.PMT_T)


class PacketsToSamples(SampleOutlet):
    """Also takes PDUs for the child.

    GNU Radio calls the handler of messages between two calls of `work`. So `work` waits for the child only
    while a burst is due, and otherwise leaves the waiting to GNU Radio, which a message wakes at once.
    """

    def __init__(self, bridge: Bridge, length_tag: str) -> None:
        super().__init__(bridge, length_tag)
        self._samples_are_due = False
        self._rest_when_empty(WAIT_MS)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.take_packet)

    def take_packet(self, pdu: Any) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
            self._bridge.drop_packet("the message is not a PDU of bytes")
            return
        without_metadata = pmt.cons(pmt.PMT_NIL, pmt.cdr(pdu))
        if self._bridge.send(pmt.serialize_str(without_metadata), self._run, wait=False):
            self._samples_are_due = True
        else:
            self._bridge.drop_packet("packets come faster than their samples are taken")

    def _receive(self) -> bytes | None:
        if self.finished():  # its sender has ended, and GNU Radio ends this block too if it gives nothing
            return self._receive_the_rest()
        if self._samples_are_due:
            self._bridge.await_output()
        message = self._bridge.receive(self._run)
        if message is None:
            self._samples_are_due = False
        return message

    def _receive_the_rest(self) -> bytes | None:
        while not self.empty_p(PDUS):
            self.take_packet(self.delete_head_nowait(PDUS))
        self._bridge.end_input(self._run)
        message = None
        while message is None and not self._bridge.has_finished(self._run):
            self._bridge.await_output()
            message = self._bridge.receive(self._run)
        return message


class PacketOutlet(Outlet):
    """Publishes whole packets.

    It is a source all the same, whose stream has one meaningless item for each message. A sink's readers
    would be told of the end while the child still held their last packets.
    """

    def __init__(self, bridge: Bridge) -> None:
        super().__init__(bridge, np.uint8)
        self.message_port_register_out(PDUS)
        self._message: bytes | None = None
        self._began_with_readers = False

    def start(self) -> bool:
        self._began_with_readers = self._has_readers()
        return super().start()

    def _has_readers(self) -> bool:
        return not pmt.is_null(self.message_subscribers(PDUS))

    def work(self, *_: object) -> int:
        self._message = self._message or self._receive()
        if self._message is None:
            return self._nothing()
        pdu = pmt.deserialize_str(self._message)
        if self._began_with_readers and not self._has_readers():
            return 0  # the flowgraph has just been locked, and is being rewired
        self._message = None
        if pmt.to_bool(pmt.dict_ref(pmt.car(pdu), _CRC_OK, pmt.PMT_F)):  # or it only tells of a failed frame
            self.message_port_pub(PDUS, pdu)
            self._bridge.delivered_bits += 8 * pmt.length(pmt.cdr(pdu))
        return 1
