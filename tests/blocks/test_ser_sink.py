"""`SerSink` pairs frames with their reference by number."""

from sparc_stream import blocks
from tests.support.helpers import SMALL, generated


def test_the_ser_sink_matches_by_number_and_counts_what_has_no_partner():
    sent = generated(blocks.RandomSource(SMALL, frames=12, seed=1))
    sink = blocks.SerSink(SMALL)
    decided = sent.data.copy()
    decided[3, :2] ^= [1, 7]
    decided = sent.with_data(decided)
    sink.work(decided[[4, 3]])
    sink.take_reference(sent[:6])
    sink.take_reference(sent[6:11])
    sink.work(decided[[0, 7, 11]])
    sink.finish()
    score = sink.score
    assert (score.frames, score.frame_errors, score.section_errors, score.bit_errors) == (4, 1, 2, 4)
    assert (score.ser, score.fer, score.ber) == (2 / 512, 1 / 4, 4 / 2048)
    assert sink.unmatched == 8


def test_the_ser_sink_forgets_frames_that_were_lost_long_ago():
    sink = blocks.SerSink(SMALL)
    for frames in blocks.RandomSource(SMALL, 20_000).generate(500):
        sink.take_reference(frames)
        sink.work(frames[::2])
    assert sink.score.frames == 10_000
    assert sink.unmatched > 7000
