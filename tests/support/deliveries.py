"""Payloads of version 3, and a receiver for them, with no code or channel between."""

from fractions import Fraction
from itertools import chain, islice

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


def broadcast(data, capacity=CAPACITY, share=None):
    return chain.from_iterable(FileSender(WholeBytes(data), capacity, share).runs())


def file_frames(data, capacity=CAPACITY, share=QUARTER):
    return list(broadcast(data, capacity, Fraction(share)))


def looped(data, first, count, capacity=CAPACITY):
    return list(islice(broadcast(data, capacity), first, first + count))


def plain_pieces(data, capacity=CAPACITY):
    splitter = Splitter(capacity)
    return [*splitter.feed(data), splitter.end()]


def version_2(data):
    return [piece.__class__(**vars(piece) | {"offset": None}) for piece in plain_pieces(data)]


def live_frames(data, capacity=CAPACITY, share=QUARTER):
    return list(WindowSender(capacity, Fraction(share)).protect(plain_pieces(data, capacity), waited=0))


def packet_frames(packets, share=QUARTER):
    splitter, sender = Splitter(CAPACITY, packets=True), WindowSender(CAPACITY, Fraction(share))
    pieces = [piece for packet in packets for piece in [*splitter.feed(packet), splitter.end()]]
    return [*sender.protect(pieces, waited=0), *sender.finish()]


def without(frames, lost):
    return [frame for index, frame in enumerate(frames) if index not in lost]


class Pipe(MemoryWriter):
    can_overwrite = False

    def __init__(self):
        super().__init__()
        self.writes = []

    def write(self, items, metadata):
        super().write(items, metadata)
        self.writes.append((items.tobytes(), dict(metadata)))


class Receiver:
    """Its clock moves only when it is told to wait."""

    def __init__(self, writer=None, **options):
        self.writer = writer or MemoryWriter()
        self.now = 0.0
        self.delivery = Delivery(self.writer, FaultLog(silent=True), clock=lambda: self.now, **options)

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
    return Receiver(**options).hear(*runs).end()
