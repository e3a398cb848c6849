"""Streams with repair frames come out whole, once and unmixed, or else their holes are named."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparc_stream.delivery.receiving.turns import MOST_STREAMS
from sparc_stream.delivery.repair.interleaver import Interleaver, longest_file
from sparc_stream.formats.repair_frames import FileFrame
from sparc_stream.monitoring.message import file_figures
from tests.support.deliveries import (
    CAPACITY,
    Pipe,
    Receiver,
    file_frames,
    live_frames,
    looped,
    packet_frames,
    received,
    version_2,
    without,
)

A, B = (np.random.default_rng(seed).integers(1, 256, 395, np.uint8).tobytes() for seed in (1, 2))
MOST_BYTES = 4 * 2**20


def zeroed(data, *frames):
    holed = bytearray(data)
    for frame in frames:
        span = slice(frame * CAPACITY, (frame + 1) * CAPACITY)
        holed[span] = bytes(len(holed[span]))
    return bytes(holed)


def surviving(kind, needed, most_sent, rng):
    """The numbers of the first so many frames to arrive."""
    numbers = np.arange(most_sent)
    if kind == "random":
        return numbers[rng.random(most_sent) > rng.uniform(0, 0.45)][:needed]
    if kind == "periodic":
        period = rng.integers(3, 20)
        return numbers[(numbers + rng.integers(period)) % period > 0][:needed]
    start, length = rng.integers(needed), rng.integers(most_sent - needed)
    return np.delete(numbers, slice(start, start + length))[:needed]


@pytest.mark.parametrize("kind", ["random", "periodic", "outage"])
@pytest.mark.parametrize(
    ("capacity", "longest", "trials"),
    [
        (42, 2000, 100),
        pytest.param(1002, MOST_BYTES, 25, marks=pytest.mark.slow),
        pytest.param(106, MOST_BYTES, 4, marks=pytest.mark.slow),
    ],
)
def test_a_file_is_whole_from_any_2_per_cent_and_3_frames_more_than_it_has(
    kind, capacity, longest, trials, rng
):
    for length in [longest, *rng.integers(longest, size=trials - 1)]:
        data = rng.bytes(length)
        needed = int(1.02 * Interleaver(length, capacity).data_frames + 3)
        frames = looped(data, 0, 2 * needed + 40, capacity)
        receiver = received(frames[number] for number in surviving(kind, needed, len(frames), rng))
        assert (receiver.data == data, receiver.shortfall) == (True, None)


@pytest.mark.parametrize("kind", ["random", "periodic", "outage"])
@pytest.mark.parametrize("capacity", [10, 42, 106])
def test_in_small_frames_every_block_of_such_a_file_gets_enough_of_them(kind, capacity, rng):
    """A block is whole exactly if it has as many frames as its data, so counting them is enough."""
    interleaver = Interleaver(MOST_BYTES, capacity)
    blocks = np.empty(interleaver.all_frames, int)
    for block in range(interleaver.blocks):
        blocks[interleaver.numbers_of(block)] = block
    sizes = [interleaver.size_of(block) for block in range(interleaver.blocks)]
    needed = int(1.02 * interleaver.data_frames + 3)
    heard = (blocks[surviving(kind, needed, interleaver.all_frames, rng)] for _ in range(100))
    assert sum((np.bincount(each) >= sizes).all() for each in heard) >= 99


@pytest.mark.parametrize("send", [file_frames, live_frames])
def test_on_a_clean_link_the_data_comes_out_as_it_arrives_and_nothing_is_repaired(send):
    frames, receiver = send(A), Receiver(Pipe())
    for count, frame in enumerate(frames[:40], 1):
        assert receiver.hear([frame]).data == A[: count * CAPACITY]
    receiver.hear(frames[40:]).end()
    assert (receiver.data, receiver.shortfall, receiver.counts["repaired_frames"]) == (A, None, 0)


def test_the_counts_keep_the_channels_own_failures_beside_what_was_repaired():
    frames = file_frames(A)
    frames[3:7] = [None] * 4
    receiver = Receiver().hear(frames[:20])
    assert receiver.counts["share_received"] == pytest.approx(16 / 40)
    counts = receiver.hear(frames[20:]).end().counts
    assert (receiver.data, receiver.shortfall) == (A, None)
    expected = {
        "good_frames": 46,
        "crc_failures": 4,
        "repaired_frames": 4,
        "spare_frames": 6,
        "missing_frames": 0,
    }
    assert counts.items() >= (expected | {"data_bytes": len(A), "share_received": 1}).items()


@pytest.mark.parametrize("writer", [None, Pipe], ids=["file", "pipe"])
def test_too_few_frames_leave_the_other_bytes_at_their_offsets_and_the_holes_named(writer):
    receiver = received(without(file_frames(A), {0, 7, 8, 39, *range(41, 50)}), writer=writer and writer())
    assert receiver.data == zeroed(A, 0, 7, 8, 39)
    assert (
        receiver.shortfall == "a file of 395 bytes needed 3 more frames, and lacks bytes 0-9, 70-89, 390-394"
    )
    [loss] = receiver.losses
    assert (loss["frames_needed"], loss["missing_ranges"]) == (3, [(0, 10), (70, 90), (390, 395)])
    assert receiver.counts["missing_frames"] == 4


def test_repair_frames_alone_write_nothing_until_there_are_enough():
    assert not received(looped(A, 5000, 39)).delivery.has_data
    assert "needed 1 more frame, and lacks bytes 0-394" in received(looped(A, 5000, 39)).shortfall
    assert received(looped(A, 5000, 40)).data == A


def test_an_empty_file_is_a_file():
    for frames in (file_frames(b""), looped(b"", 9, 1), live_frames(b"")[1:]):
        receiver = received(frames)
        assert (receiver.data, receiver.shortfall, receiver.delivery.has_data) == (b"", None, True)


@given(st.randoms(use_true_random=False), st.booleans(), st.booleans())
@settings(max_examples=300)
def test_whatever_comes_success_means_that_each_file_came_out_once_and_whole(random, to_pipe, until_whole):
    runs = [file_frames(data, capacity) for data in (A, B) for capacity in (CAPACITY, 16)]
    frames = []
    for run in random.choices(runs, k=random.randint(1, 5)):
        share = random.choice([0.3, 0.7, 1])
        frames += [frame for frame in run if random.random() < share]
    if random.random() < 0.5:
        random.shuffle(frames)
    receiver = received(frames, writer=Pipe() if to_pipe else None, until_whole=until_whole)
    heard = [
        data
        for data, run in ((A, runs[0]), (B, runs[2]))
        if run[0].digest in {each.digest for each in frames}
    ]
    if receiver.shortfall is None:
        assert receiver.data in (heard if until_whole else [b"".join(heard), b"".join(heard[::-1])])
    else:
        for run in runs:  # no file is called incomplete that had enough frames
            enough = len(set(run) & set(frames)) >= 0.8 * len(run)
            assert not enough or (A if run in runs[:2] else B) in receiver.data


@pytest.mark.parametrize("writer", [None, Pipe], ids=["file", "pipe"])
def test_runs_fill_each_others_holes_around_another_file(writer):
    first, second = without(file_frames(A), range(5, 25)), without(file_frames(A), range(20, 50))
    receiver = received(first, file_frames(B), second, file_frames(A), writer=writer and writer())
    assert (receiver.data, receiver.shortfall) == (A + B, None)


def test_a_run_in_another_code_fills_the_holes():
    first, second = file_frames(A, 10, 0)[:22], file_frames(A, 16, 0)[13:]
    for runs in [(first, second), (second, first)]:
        assert (received(*runs).data, received(*runs).shortfall) == (A, None)


def test_in_a_file_the_next_stream_does_not_wait_for_an_unfinished_one():
    receiver = Receiver().hear(file_frames(A)[:5], file_frames(B))
    assert receiver.data == A[:50].ljust(len(A), b"\0") + B
    assert receiver.wait(1000).hear(looped(A, 700, 35)).end().data == A + B


def test_in_a_pipe_it_waits_for_a_minute():
    receiver = Receiver(Pipe()).hear(file_frames(A)[:5], file_frames(B))
    assert receiver.wait(60).data == A[:50]
    assert receiver.wait(10).data == A[:50].ljust(len(A), b"\0") + B
    assert "needed 35 more frames" in receiver.end().shortfall


def test_streams_of_both_versions_stay_apart():
    early, late = version_2(B)[:10], version_2(B)[10:]
    receiver = received(early, file_frames(A), late, live_frames(b"!"), writer=Pipe())
    assert (receiver.data, receiver.shortfall) == (B + A + b"!", None)


@pytest.mark.parametrize("send", [file_frames, live_frames])
def test_a_wrong_frame_that_passes_its_crc_is_caught_by_the_hash(send):
    frames = send(A)
    frames[5] = frames[5]._replace(body=frames[5].body[:-1] + b"\0")
    assert "does not match its hash" in received(frames).shortfall


def test_a_broadcast_is_collected_again_after_a_wrong_hash():
    frames = looped(A, 0, 80)
    frames[5] = frames[5]._replace(body=bytes(CAPACITY))
    receiver = received(frames, until_whole=True)
    assert (receiver.data, receiver.shortfall) == (A, None)


@pytest.mark.parametrize("send", [file_frames, live_frames, version_2])
def test_until_whole_writes_only_the_first_stream_that_is_complete(send):
    receiver = Receiver(Pipe(), until_whole=True).hear(send(A)[:20], [None], send(B)[:30])
    assert (receiver.data, receiver.delivery.concluded) == (b"", False)
    receiver.hear(send(B))
    assert (receiver.data, receiver.delivery.concluded) == (B, True)
    assert (receiver.hear(send(A)).end().data, receiver.shortfall) == (B, None)
    assert receiver.counts["data_bytes"] == len(B)


@pytest.mark.parametrize("send", [file_frames, live_frames, version_2])
def test_if_none_is_it_writes_what_there_is(send):
    receiver = received(send(A)[:20], until_whole=True)
    assert receiver.data.rstrip(b"\0") == A[:200]
    assert receiver.shortfall


def test_a_live_stream_is_repaired_window_by_window(rng):
    data = rng.bytes(700 * CAPACITY)
    frames = live_frames(data)
    assert len(frames) == 701 + 64 + 64 + 48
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


def test_nor_does_it_once_the_sender_has_been_silent_for_5_seconds_and_64_frames():
    receiver = Receiver(Pipe()).hear(without(live_frames(A)[:30], {3}))
    receiver.delivery.airtime = 0.5
    assert receiver.wait(36).data == A[:30]
    assert receiver.wait(2).data == zeroed(A, 3)[:300]
    assert receiver.end().shortfall.endswith(
        "lacks bytes 30-39, and lacks its end, "
        "and fell silent, so later repair frames could not fill its holes"
    )


def test_a_live_stream_that_lacks_only_its_end_needs_a_frame():
    [loss] = received(live_frames(A)[:10]).losses
    assert (loss["frames_needed"], loss["missing_ranges"]) == (1, [])


@pytest.mark.parametrize("stray", [file_frames(B)[:1], live_frames(B)[:2], version_2(B)[:2]])
def test_until_whole_writes_only_the_fullest_stream_if_none_comes_whole(stray):
    receiver = received(stray, file_frames(A)[:39], until_whole=True)
    assert receiver.data == zeroed(A, 39)
    assert receiver.counts["ignored_streams"] == 1
    assert "needed 1 more frame" in receiver.shortfall


def test_bytes_that_two_codes_could_rebuild_count_as_repaired_once():
    large, small = file_frames(A, share=1)[40:], file_frames(A, capacity=2, share=1)[198:]
    receiver = received(large[:39], small[:190], large[39:])
    assert receiver.data == A
    assert receiver.counts["repaired_frames"] == 40


def test_the_share_received_says_which_file_it_is_of_if_another_is_incomplete():
    counts = received(file_frames(A)[:2], file_frames(B)).counts
    assert file_figures(counts) == ["100% of the latest file received"]


def test_a_live_stream_that_was_cut_off_makes_way_for_the_next():
    receiver = Receiver(Pipe()).hear(live_frames(A)[:5], live_frames(B)[:5])
    assert receiver.data == A[:50]
    assert receiver.wait(6).data == A[:50] + B[:50]


@pytest.mark.parametrize(("writer", "before"), [(None, bytes(2550)), (Pipe, b"")], ids=["file", "pipe"])
def test_someone_who_joins_a_live_stream_gets_its_offsets_only_in_a_file(writer, before, rng):
    data = rng.bytes(300 * CAPACITY)
    receiver = received(live_frames(data)[322:], writer=writer and writer())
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


def test_many_runs_of_packets_are_no_fault():
    runs = [packet_frames([bytes([run])]) for run in range(3 * MOST_STREAMS)]
    receiver = received(*runs, writer=Pipe(), packets=True)
    assert (receiver.data, receiver.shortfall) == (bytes(range(3 * MOST_STREAMS)), None)


def test_soft_output_has_certain_bits_and_erasures():
    receiver = received(without(file_frames(A, share=0), {2}), soft=True)
    expected = 40.0 * np.unpackbits(np.frombuffer(A, np.uint8)) - 20
    expected[160:240] = 0
    assert np.array_equal(np.frombuffer(receiver.data, "<f4"), expected)


def false_frame(index, length, number=0):
    return FileFrame(index.to_bytes(8), length, number, bytes(CAPACITY))


def test_a_file_beyond_the_limit_or_the_disk_is_refused(monkeypatch):
    receiver = received([false_frame(0, longest_file(CAPACITY) + 1)], file_frames(A))
    assert (receiver.data, receiver.shortfall) == (A, "1 of the frames were of a file that is too large")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=len(A) - 1))
    assert received(file_frames(A)).counts["refused_frames"] == 50


@pytest.mark.parametrize("number", [0, 7, 15_000_000, 2**32 - 1])
@pytest.mark.parametrize("length", [1000, 2**25, longest_file(CAPACITY)])
def test_a_flood_of_false_headers_takes_little_room_and_spares_a_real_file(length, number):
    receiver, real = Receiver(), without(file_frames(A), {0})
    receiver.hear(real[:20], (false_frame(index, length, number) for index in range(500)), real[20:])
    assert len(receiver.delivery._turns.repaired) <= MOST_STREAMS
    receiver.end()
    assert A in receiver.data
    assert len(receiver.data) < 2**26 + 2**20
    assert receiver.counts["incomplete_streams"] == 500
    assert receiver.shortfall.endswith("497 more of the streams came out in part or not at all")


def test_whole_files_do_not_pile_up_behind_an_unfinished_one():
    files = [bytes([index]) * 15 for index in range(2 * MOST_STREAMS)]
    receiver = Receiver(Pipe()).hear(file_frames(A)[:5], *map(file_frames, files))
    assert receiver.data == A[:50].ljust(len(A), b"\0") + b"".join(files)
    receiver.end()
