"""With `until_whole`, exactly one stream is written."""

import pytest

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
    zeroed,
)


def test_a_broadcast_is_collected_again_after_a_wrong_hash():
    frames = looped(FILE_A, 0, 80)
    frames[5] = frames[5]._replace(body=bytes(CAPACITY))
    receiver = received(frames, until_whole=True)
    assert (receiver.data, receiver.shortfall) == (FILE_A, None)


@pytest.mark.parametrize("send", [file_frames, live_frames, version_2])
def test_until_whole_writes_only_the_first_stream_that_is_complete(send):
    receiver = Receiver(Pipe(), until_whole=True).hear(send(FILE_A)[:20], [None], send(FILE_B)[:30])
    assert (receiver.data, receiver.delivery.concluded) == (b"", False)
    receiver.hear(send(FILE_B))
    assert (receiver.data, receiver.delivery.concluded) == (FILE_B, True)
    assert (receiver.hear(send(FILE_A)).end().data, receiver.shortfall) == (FILE_B, None)
    assert receiver.counts["data_bytes"] == len(FILE_B)


@pytest.mark.parametrize("send", [file_frames, live_frames, version_2])
def test_until_whole_writes_what_there_is_if_no_stream_is_complete(send):
    receiver = received(send(FILE_A)[:20], until_whole=True)
    assert receiver.data.rstrip(b"\0") == FILE_A[:200]
    assert receiver.shortfall


@pytest.mark.parametrize("stray", [file_frames(FILE_B)[:1], live_frames(FILE_B)[:2], version_2(FILE_B)[:2]])
def test_until_whole_writes_only_the_fullest_stream_if_none_comes_whole(stray):
    receiver = received(stray, file_frames(FILE_A)[:39], until_whole=True)
    assert receiver.data == zeroed(FILE_A, 39)
    assert receiver.counts["ignored_streams"] == 1
    assert "needed 1 more frame" in receiver.shortfall
