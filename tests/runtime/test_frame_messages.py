"""The messages that carry frames, between programs and inside a graph."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparc_stream import Frames, InputError
from sparc_stream.runtime.transport.frame_messages import (
    FrameMessage,
    pack,
    parse_frames,
    serialise_frames,
    unpack,
)
from tests.support.paths import FIXTURES


def test_the_stored_message_of_version_1():
    parts = [bytes.fromhex(part) for part in (FIXTURES / "frames-v1.hex").read_text().split()]
    message = parse_frames(parts)
    assert (message.sent_before, message.frames.sequence.tolist()) == (3, [7, 9])
    assert message.frames.data.tolist() == [[0.5, -1], [2, 3]]
    assert message.frames.meta["iterations"].tolist() == [4, 5]
    assert serialise_frames(message) == parts


def assert_same(got, sent):
    assert got.sequence.dtype == np.int64
    assert got.sequence.tolist() == sent.sequence.tolist()
    assert list(got.meta) == list(sent.meta)
    for mine, theirs in zip([got.data, *got.meta.values()], [sent.data, *sent.meta.values()], strict=True):
        assert mine.dtype == theirs.dtype
        assert np.array_equal(mine, theirs)


@pytest.mark.parametrize(
    "frames",
    [
        Frames([[1.5]], [7], {"born": [0.25]}),
        Frames(np.ones((2, 3, 4), np.complex64), [-(2**63), 2**63 - 1], {'odd "], [ß': [True, False]}),
        Frames(np.arange(12).reshape(3, 4).T[::2], [5, 3], {"rows": np.ones((2, 5), np.float16)}),
        Frames(np.empty((2, 0), np.uint8), [0, 1], {"nothing": np.empty((2, 0))}),
    ],
)
def test_a_graphs_own_messages_are_of_the_public_format(frames):
    header, *arrays = pack(frames)
    parts = [array.tobytes() for array in arrays]
    assert header == json.dumps(json.loads(header)).encode()
    assert_same(parse_frames([header, *parts]).frames, frames)
    assert_same(unpack(header, parts), frames)


def test_a_graphs_own_reader_makes_no_arrays_of_objects():
    header, data = pack(Frames(np.zeros((1, 1)), [0]))
    with pytest.raises(InputError, match="must be a numeric one"):
        unpack(header.replace(b"<f8", b"object"), [data])


def test_the_time_of_birth_stays_in_its_own_program():
    frames = Frames([[1]], [0], {"born": [0.5], "other": [2]})
    assert list(parse_frames(serialise_frames(FrameMessage(frames, 0))).frames.meta) == ["other"]


def test_an_end_with_data_is_refused():
    with pytest.raises(InputError, match="a message of its own"):
        parse_frames([b'{"version": 1, "end": true}', b"data"])


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["<f4", "O", "U1", "x", "f4,f4"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "shape"]), inner),
    max_leaves=4,
)


@given(
    st.dictionaries(
        st.sampled_from(["version", "sequence", "dtype", "shape", "meta", "sent_before"]), ANYTHING
    )
)
def test_any_header_is_read_or_refused(changes):
    header = {"version": 1, "sequence": [0], "dtype": "<f4", "shape": [1, 2]} | changes
    with contextlib.suppress(InputError):
        frames = parse_frames([json.dumps(header).encode(), bytes(8)]).frames
        assert frames.data.nbytes == 8
        assert frames.sequence.shape == frames.data.shape[:1]
