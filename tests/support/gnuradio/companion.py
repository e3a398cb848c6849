"""What the flowgraphs of tests/companion share. It runs under GNU Radio's Python."""

import json
import threading

import numpy as np
import pmt
from gnuradio import gr

PATIENCE = 90  # seconds
_kept = []  # GNU Radio does not hold on to blocks that are written in Python


class Watched:
    """A block whose state a script can wait on. Subclasses notify `changed` when they change it."""

    def __init__(self):
        self.changed = threading.Condition()
        _kept.append(self)

    def until(self, condition):
        with self.changed:
            assert self.changed.wait_for(condition, PATIENCE), "the condition never came true"


class Inbox(Watched, gr.basic_block):
    """Keeps the metadata and the bytes of the PDUs that a block puts out at a port."""

    def __init__(self, top, sender, port):
        gr.basic_block.__init__(self, "inbox", None, None)
        Watched.__init__(self)
        self.metadata = []
        self.packets = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)
        top.msg_connect(sender, port, self, "in")

    def take(self, pdu):
        with self.changed:
            self.metadata.append(pmt.to_python(pmt.car(pdu)))
            self.packets.append(list(pmt.u8vector_elements(pmt.cdr(pdu))))
            self.changed.notify_all()

    def until_latest(self, name, value):
        """Wait until the latest PDU's metadata has this value under this name."""
        self.until(lambda: self.metadata and self.metadata[-1][name] == value)


class Collector(Watched, gr.sync_block):
    """Keeps the bytes of a stream in `data`."""

    def __init__(self, item=np.uint8):
        gr.sync_block.__init__(self, "collector", [item], None)
        Watched.__init__(self)
        self.data = bytearray()

    def work(self, input_items, _):
        with self.changed:
            self.data += input_items[0].tobytes()
            self.changed.notify_all()
        return len(input_items[0])


class Gate(Watched, gr.sync_block):
    """Passes the first `limit` samples, and holds back the rest until a script raises `limit`."""

    def __init__(self, limit):
        gr.sync_block.__init__(self, "gate", [np.complex64], [np.complex64])
        Watched.__init__(self)
        self.limit = limit
        self.passed = 0

    def work(self, input_items, output_items):
        count = min(len(output_items[0]), self.limit - self.passed)
        output_items[0][:count] = input_items[0][:count]
        self.passed += count
        return count


def post(block, packet):
    """Send bytes as a PDU to a block's port `pdus`."""
    pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), list(packet)))
    block.to_basic_block()._post(pmt.intern("pdus"), pdu)


def tags_of(sink):
    return [[tag.offset, str(tag.key), pmt.to_python(tag.value)] for tag in sink.tags()]


def answer(**values):
    """Hand results to the test that runs this script."""
    with open("answer.json", "w") as file:
        json.dump(values, file)
