"""Samples from GNU Radio's File Meta Sink."""

import pytest

from tests.support.recordings import VALUES, assert_holds_the_values, meta_header


def test_a_gnu_radio_meta_file_with_an_empty_segment_and_one_that_was_never_closed(tmp_path):
    raw = VALUES.tobytes()
    (tmp_path / "a").write_bytes(meta_header(0) + meta_header(800) + raw[:800] + meta_header(0) + raw[800:])
    assert assert_holds_the_values(tmp_path / "a", 2).sample_rate == 2e6


@pytest.mark.parametrize("first", ["bytes", "strt", "rx_rate", "rx_time", "cplx", "type", "size", "version"])
def test_a_gnu_radio_header_may_start_with_any_key(first, tmp_path):
    unfinished = meta_header(0, first)
    for raw in (unfinished, meta_header(0) + unfinished, unfinished + meta_header(0)):
        (tmp_path / "a").write_bytes(raw + VALUES.tobytes())
        assert_holds_the_values(tmp_path / "a", 2)


@pytest.mark.parametrize(
    ("header", "width"), [(meta_header(0, "bytes"), 2), (b"rx_rate = 2e6\n", 1)], ids=range(2)
)
def test_a_detached_header_counts_only_if_it_is_gnu_radios(header, width, tmp_path):
    VALUES.tofile(tmp_path / "a")
    (tmp_path / "a.hdr").write_bytes(header)
    assert_holds_the_values(tmp_path / "a", width)
