"""Payloads as a sender makes them, and a receiver for them, with no code or channel between."""

from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.delivery.receiving.delivery import Delivery
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.delivery.sending.file_sender import FileSender
from sparc_stream.delivery.sending.window_sender import WindowSender
from sparc_stream.formats.pieces import Splitter
from sparc_stream.io.files.whole import WholeBytes
from sparc_stream.io.memory import MemoryWriter

CAPACITY = 10
QUARTER = Fraction(1, 4)


def _file_with_no_zeros(seed):
    return np.random.default_rng(seed).integers(1, 256, 395, np.uint8).tobytes()


# Each fills 40 data frames, the last only by half. A zero in the output is always a hole.
FILE_A = _file_with_no_zeros(seed=1)
FILE_B = _file_with_no_zeros(seed=2)


def broadcast(data, capacity=CAPACITY, share=None):
    """A file's frames, one by one. With no share, they never end."""
    return chain.from_iterable(FileSender(WholeBytes(data), capacity, share).groups())


def file_frames(data, capacity=CAPACITY, share=QUARTER):
    return list(broadcast(data, capacity, Fraction(share)))


def looped(data, first, count, capacity=CAPACITY):
    """The frames that someone hears who joins a loop at frame `first`."""
    return list(islice(broadcast(data, capacity), first, first + count))


def plain_pieces(data, capacity=CAPACITY):
    splitter = Splitter(capacity)
    return [*splitter.feed(data), splitter.end()]


def version_2(data):
    """The pieces as they are received in version 2, which carries no offsets."""
    return [replace(piece, offset=None) for piece in plain_pieces(data)]


def live_frames(data, capacity=CAPACITY, share=QUARTER):
    return list(WindowSender(capacity, Fraction(share)).protect(plain_pieces(data, capacity), waited=0))


def packet_frames(packets, share=QUARTER):
    splitter = Splitter(CAPACITY, packets=True)
    pieces = []
    for packet in packets:
        pieces += [*splitter.feed(packet), splitter.end()]
    sender = WindowSender(CAPACITY, Fraction(share))
    return [*sender.protect(pieces, waited=0), *sender.finish()]


def without(frames, lost):
    return [frame for index, frame in enumerate(frames) if index not in lost]


def zeroed(data, *frames):
    """The data, with zeros in place of these frames' bytes."""
    holed = bytearray(data)
    for frame in frames:
        span = slice(frame * CAPACITY, (frame + 1) * CAPACITY)
        holed[span] = bytes(len(holed[span]))
    return bytes(holed)


class Pipe(MemoryWriter):
    """A writer that cannot go back, and that notes each write with its metadata."""

    can_overwrite = False

    def __init__(self):
        super().__init__()
        self.writes = []

    def write(self, items, metadata):
        super().write(items, metadata)
        self.writes.append((items.tobytes(), dict(metadata)))


class Receiver:
    """A `Delivery` whose clock moves only in `wait`. Its methods return it, so that calls can be chained."""

    def __init__(self, writer=None, **options):
        self.writer = writer or MemoryWriter()
        self.now = 0.0
        self.faults = FaultLog(silent=True)
        self.delivery = Delivery(self.writer, self.faults, clock=lambda: self.now, **options)

    @property
    def data(self):
        return bytes(self.writer.data)

    @property
    def counts(self):
        return self.delivery.statistics()

    @property
    def shortfall(self):
        return self.delivery.shortfall()

    @property
    def losses(self):
        return self.delivery.losses.as_json()

    def hear(self, *runs):
        for frame in chain(*runs):
            self.delivery.add(frame, Quality())
        return self

    def wait(self, seconds):
        self.now += seconds
        self.delivery.check_patience()
        return self

    def end(self):
        self.delivery.finish()
        self.delivery.close()
        return self


def received(*runs, **options):
    """A receiver that has heard these runs of frames, and then the end of its input."""
    return Receiver(**options).hear(*runs).end()
