"""What an `ArraySink` gives back."""

import pytest

from sparc_stream import Frames, InputError, blocks


def test_an_array_sink_gives_rows_of_different_lengths_end_to_end():
    sink = blocks.ArraySink()
    for number, length in enumerate((3, 2)):
        sink.work(Frames([range(length)], [number]))
    assert sink.data.tolist() == [0, 1, 2, 0, 1]
    with pytest.raises(InputError, match="different shapes"):
        _ = sink.frames
