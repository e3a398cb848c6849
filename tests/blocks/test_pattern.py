"""A test pattern's score, with frames that are wrong, repeated or lost."""

import numpy as np
import pytest

from sparc_stream import Frames, blocks
from tests.support.helpers import SMALL, generated

[PATTERN] = blocks.PatternSource(SMALL, 600, seed=3).generate(600)
JUNK = -1


def score_of(heard, sequence=None):
    """The score for these frames of the pattern, in which JUNK stands for a frame of random symbols."""
    rows = PATTERN.data[heard]
    rows[np.array(heard) == JUNK] = np.random.default_rng(0).integers(16, size=SMALL.sections)
    frames = Frames(rows, np.arange(len(rows)) if sequence is None else sequence)
    sink = blocks.PatternSink(SMALL, seed=3)
    for first in range(0, len(frames), 7):
        sink.work(frames[first : first + 7])
    return sink.score


def test_lost_frames_count_as_guesses():
    score = score_of(list(range(0, 599, 2)))
    assert (score.frames, score.frame_errors, score.unconverged) == (599, 299, 299)
    assert score.ser == pytest.approx(299 / 599 * 15 / 16)
    assert score.ber == pytest.approx(299 / 599 / 2)


@pytest.mark.parametrize(
    ("heard", "frames", "wrong"),
    [
        pytest.param([40, 41, 42], 3, 0, id="joined late"),
        pytest.param([5, 6, 6, 7], 4, 0, id="a repeat"),
        pytest.param([98, 99, 0, 1], 4, 0, id="the sender restarts"),
        pytest.param([98, 99, 1, 2], 5, 1, id="it restarts, and its first frame is lost"),
        pytest.param([5, 7, 6, 8], 5, 1, id="an overtaken frame has been counted as lost"),
        pytest.param([5, JUNK, JUNK, 6], 4, 2, id="strays"),
        pytest.param([5, JUNK, 9], 5, 3, id="a wrong frame and two lost"),
        pytest.param([200, 400], 201, 199, id="a long outage"),
    ],
)
def test_only_losses_count_as_losses(heard, frames, wrong):
    score = score_of(heard)
    assert (score.frames, score.frame_errors) == (frames, wrong)


def test_frames_that_were_found_and_then_dropped_are_not_the_channels_errors():
    score = score_of([0, 1, 10, 12], sequence=[0, 1, 10, 11])
    assert (score.frames, score.frame_errors) == (5, 1)


def test_the_pattern_is_found_wherever_it_is_joined_and_however_bad_it_is(rng):
    sent, sink = generated(blocks.PatternSource(SMALL, 600, seed=9)), blocks.PatternSink(SMALL, seed=9)
    wrong = rng.random(sent.data.shape) < 0.4
    wrong[400] = True
    kept = np.r_[250:300, 310:600]
    decided = np.where(wrong, sent.data ^ 1, sent.data)
    sink.work(sent.with_data(decided)[kept])
    assert sink.score.section_errors == wrong[kept].sum()
    assert sink.statistics()["skipped_frames"] == 10


def test_the_wrong_pattern_scores_as_chance():
    sink = blocks.PatternSink(SMALL, seed=1)
    sink.work(generated(blocks.PatternSource(SMALL, 200, seed=2)))
    assert sink.score.ser == pytest.approx(15 / 16, abs=0.01)
