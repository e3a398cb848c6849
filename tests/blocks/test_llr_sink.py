"""An `LlrSink` keeps every bit in its place, whatever fails, strays or never comes."""

import numpy as np
import pytest

from sparc_stream import Frames, blocks
from sparc_stream.formats.payload import FLAG_BITS
from tests.support.helpers import SMALL
from tests.support.small_link import BITS, DATA, soft_sink_after
from tests.support.small_payloads import CAPACITY, llrs_of_bits, soft_frames

FRAME_OF_BIT = np.arange(len(BITS)) // (8 * CAPACITY)


@pytest.mark.parametrize(("lost", "failed"), [([2], [3]), ([3], [2]), ([2, 4, 5], [3, 6]), ([], [2, 3, 19])])
def test_a_failed_frame_beside_a_missing_one_keeps_its_place(lost, failed):
    sink = blocks.LlrSink(SMALL)
    llrs = soft_frames()
    llrs[failed, -1] *= -1  # the last bit of the CRC
    llrs[failed, 26] *= -0.3  # it seems to be 32 frames later
    sink.work(Frames(np.delete(llrs, lost, 0), np.arange(20 - len(lost))))
    sink.finish()
    expected = np.where(np.isin(FRAME_OF_BIT, lost), 0, llrs_of_bits(BITS))
    assert np.array_equal(np.frombuffer(sink.data, "<f4"), expected)


@pytest.mark.parametrize("strays", [1, 3, 15])
@pytest.mark.parametrize("place", [0, 1, 10, 11, 19])
def test_stray_frames_shift_no_bit(rng, strays, place):
    good = soft_frames()
    junk = rng.normal(0, 3, (strays, good.shape[1]))
    llrs, counts = soft_sink_after(good[:place], junk, good[place:])
    assert np.array_equal(llrs, llrs_of_bits(BITS))
    assert counts["stray_frames"] == strays


@pytest.mark.parametrize("place", [10, 11])
def test_a_failed_repeat_shifts_no_bit_and_a_failed_frame_beside_it_is_kept(place):
    good = soft_frames()
    failed = good[place - 1 : place + 1].copy()
    failed[:, -1] *= -1
    llrs, counts = soft_sink_after(good[:place], failed, good[place + 1 :])
    assert np.array_equal(llrs, llrs_of_bits(BITS))
    assert counts["stray_frames"] == 1


def test_after_too_many_strays_to_wait_for_the_later_bits_are_still_in_their_places(rng):
    good = soft_frames()
    junk = rng.normal(0, 3, (16, good.shape[1]))
    junk[:, FLAG_BITS["full"]] = 30  # they seem full
    llrs, counts = soft_sink_after(good[:2], junk, good[2:])
    after_strays = slice(18 * 8 * CAPACITY, None)
    assert np.array_equal(llrs[after_strays], llrs_of_bits(BITS)[after_strays])
    assert counts["displaced_frames"] == 16
    assert counts["shortfall"]


def test_a_stream_goes_on_with_no_filling_after_another_senders_message():
    good = soft_frames()
    llrs, _ = soft_sink_after(good[:10], soft_frames(b"!"), good[10:])
    assert np.packbits(llrs > 0).tobytes() == DATA[:520] + b"!" + DATA[520:]


def test_soft_output_is_not_shifted_by_frames_that_fail_before_the_first_good_one():
    llrs = soft_frames(repair=1)
    llrs[:20, -1] *= -1  # these frames fail their CRC
    llrs[0, FLAG_BITS["version 2"]] *= -1  # and the first seems to be of version 2
    output, counts = soft_sink_after(llrs)
    assert np.array_equal(output, llrs_of_bits(BITS, size=20))
    assert counts["shortfall"] is None
