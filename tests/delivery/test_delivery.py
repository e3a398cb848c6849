"""What a `Delivery` writes and counts, for files and live streams alike."""

import numpy as np
import pytest

from sparc_stream.monitoring.phrases import file_figures
from tests.support.deliveries import (
    CAPACITY,
    FILE_A,
    FILE_B,
    Pipe,
    Receiver,
    file_frames,
    live_frames,
    looped,
    received,
    version_2,
    without,
)


@pytest.mark.parametrize("send", [file_frames, live_frames])
def test_on_a_clean_link_the_data_comes_out_as_it_arrives_and_nothing_is_repaired(send):
    frames, receiver = send(FILE_A), Receiver(Pipe())
    for count, frame in enumerate(frames[:40], 1):
        assert receiver.hear([frame]).data == FILE_A[: count * CAPACITY]
    receiver.hear(frames[40:]).end()
    assert (receiver.data, receiver.shortfall, receiver.counts["repaired_frames"]) == (FILE_A, None, 0)


def test_the_counts_keep_the_channels_own_failures_beside_what_was_repaired():
    frames = file_frames(FILE_A)
    frames[3:7] = [None] * 4
    receiver = Receiver().hear(frames[:20])
    assert receiver.counts["share_received"] == pytest.approx(16 / 40)
    counts = receiver.hear(frames[20:]).end().counts
    assert (receiver.data, receiver.shortfall) == (FILE_A, None)
    expected = {
        "good_frames": 46,
        "crc_failures": 4,
        "repaired_frames": 4,
        "spare_frames": 6,
        "missing_frames": 0,
    }
    assert counts.items() >= (expected | {"data_bytes": len(FILE_A), "share_received": 1}).items()


def test_an_empty_file_is_a_file():
    for frames in (file_frames(b""), looped(b"", 9, 1), live_frames(b"")[1:]):
        receiver = received(frames)
        assert (receiver.data, receiver.shortfall, receiver.delivery.has_data) == (b"", None, True)


@pytest.mark.parametrize(("send", "lacks"), [(version_2, True), (file_frames, False), (live_frames, False)])
def test_repair_frames_are_said_to_be_lacking_only_where_there_were_none(send, lacks):
    receiver = received(send(FILE_A)[20:])
    assert receiver.shortfall
    assert receiver.delivery.lacks_repair_frames == lacks


@pytest.mark.parametrize("send", [file_frames, live_frames])
def test_a_wrong_frame_that_passes_its_crc_is_caught_by_the_hash(send):
    frames = send(FILE_A)
    frames[5] = frames[5]._replace(body=frames[5].body[:-1] + b"\0")
    assert "does not match its hash" in received(frames).shortfall


def test_the_share_received_says_which_file_it_is_of_if_another_is_incomplete():
    counts = received(file_frames(FILE_A)[:2], file_frames(FILE_B)).counts
    assert file_figures(counts) == ["100% of the latest file received"]


def test_soft_output_has_certain_bits_and_erasures():
    receiver = received(without(file_frames(FILE_A, share=0), {2}), soft=True)
    expected = np.where(np.unpackbits(np.frombuffer(FILE_A, np.uint8)), 20.0, -20.0)
    expected[160:240] = 0
    assert np.array_equal(np.frombuffer(receiver.data, "<f4"), expected)


@pytest.mark.parametrize("send", [file_frames, live_frames])
def test_failed_frames_that_may_have_been_another_stream_are_warned_of(send):
    lost_stream = [None] * 7
    for parts in [(send(FILE_A), lost_stream), (lost_stream, send(FILE_A))]:
        receiver = received(*parts)
        assert (receiver.data, receiver.shortfall) == (FILE_A, None)
        assert receiver.faults.latest.startswith("7 of the frames that failed their CRC")


@pytest.mark.parametrize("send", [file_frames, live_frames])
@pytest.mark.parametrize("first", [0, 5])
def test_failed_frames_that_a_stream_accounts_for_are_not_warned_of(send, first):
    frames = send(FILE_A)
    frames[first : first + 3] = [None] * 3
    receiver = received(frames)
    assert (receiver.data, receiver.faults.latest) == (FILE_A, "")
