"""A live stream of bytes or PDUs is repaired window by window, and never waits long."""

import pytest

from sparc_stream.io.memory import MemoryWriter
from tests.support.deliveries import (
    CAPACITY,
    FILE_A,
    Pipe,
    Receiver,
    live_frames,
    packet_frames,
    received,
    without,
    zeroed,
)


def test_a_live_stream_is_repaired_window_by_window(rng):
    data = rng.bytes(700 * CAPACITY)
    frames = live_frames(data)
    assert len(frames) == 701 + 64 + 64 + 48  # the data and its hash, and three windows' repair frames
    receiver = Receiver(Pipe()).hear(frames[:10], frames[74:318])
    assert receiver.data == data[:100]
    assert receiver.hear(frames[318:319]).data == data[:2550]
    receiver.hear(without(frames[319:], range(0, 600, 6))).end()
    assert (receiver.data, receiver.shortfall) == (data, None)


def test_a_window_that_cannot_be_repaired_holds_up_nothing_once_the_next_begins(rng):
    data = rng.bytes(300 * CAPACITY)
    frames = live_frames(data)
    receiver = Receiver(Pipe()).hear(frames[:10], frames[80:320])
    assert receiver.data == zeroed(data, *range(10, 80))[:2560]
    receiver.hear(frames[320:]).end()
    assert receiver.shortfall == "a live stream needed at least 6 more frames, and lacks bytes 100-799"


def test_a_lost_frame_holds_up_nothing_after_a_silence_of_5_seconds_and_64_frames():
    receiver = Receiver(Pipe()).hear(without(live_frames(FILE_A)[:30], {3}))
    receiver.delivery.airtime = 0.5
    assert receiver.wait(36).data == FILE_A[:30]
    assert receiver.wait(2).data == zeroed(FILE_A, 3)[:300]
    assert receiver.end().shortfall.endswith(
        "lacks bytes 30-39, and lacks its end, "
        "and fell silent, so later repair frames could not fill its holes"
    )


def test_a_live_stream_that_lacks_only_its_end_needs_a_frame():
    [loss] = received(live_frames(FILE_A)[:10]).losses
    assert (loss["frames_needed"], loss["missing_ranges"]) == (1, [])


@pytest.mark.parametrize(
    ("writer", "before"), [(MemoryWriter, bytes(2550)), (Pipe, b"")], ids=["file", "pipe"]
)
def test_someone_who_joins_a_live_stream_gets_its_offsets_only_in_a_file(writer, before, rng):
    data = rng.bytes(300 * CAPACITY)
    receiver = received(live_frames(data)[322:], writer=writer())
    assert receiver.data == before + data[2550:]
    assert receiver.losses[0]["at_their_offsets"] == bool(before)


def test_the_last_window_of_a_long_stream_is_not_its_weak_spot(rng):
    data = rng.bytes(256 * CAPACITY)
    assert received(without(live_frames(data), range(319, 335))).data == data


def test_packets_are_repaired_and_come_out_whole_and_in_order(rng):
    packets = [rng.bytes(length) for length in rng.integers(0, 45, 200)]
    frames = [frame if rng.random() > 0.1 else None for frame in packet_frames(packets)]
    receiver = received(frames, writer=Pipe(), packets=True)
    assert [data for data, metadata in receiver.writer.writes if metadata["crc_ok"]] == packets
    assert receiver.shortfall is None


def test_a_lost_last_packet_is_missed_if_a_repair_frame_tells_of_it():
    receiver = received(without(packet_frames([b"a", b"b", b"c"]), {1, 2}), writer=Pipe(), packets=True)
    assert (receiver.data, receiver.shortfall) == (b"a", "a live stream needed at least 1 more frame")
