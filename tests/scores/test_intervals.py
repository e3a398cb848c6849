"""The confidence limits of error rates."""

import numpy as np
import pytest

from sparc_stream.scores import Score
from sparc_stream.scores.intervals import binomial_interval
from tests.support.helpers import SMALL


def score_of(wrong_sections, wrong_bits):
    iterations = converged = np.zeros_like(wrong_bits)
    return Score.of(np.column_stack([wrong_sections, wrong_bits, iterations, converged]), SMALL)


@pytest.mark.parametrize("frames", [1, 10, 100, 2000])
@pytest.mark.parametrize("floor", [0, 1e-4, 0.02])
@pytest.mark.parametrize(
    ("failing", "share"), [(0, 0), (0.001, 0.9), (0.01, 0.3), (0.05, 1 / 3), (0.5, 0.1), (1, 0.5)]
)
def test_the_limits_cover_the_truth_on_floors_on_waterfalls_and_on_both(frames, floor, failing, share, rng):
    """A frame has each section wrong with the floor's probability or, if it fails, with that share's."""
    sections = rng.binomial(128, np.where(rng.random((600, frames)) < failing, share, floor))
    # A wrong section has one of its 4 bits wrong, and each other with probability 0.4: 2.2 on average.
    bits = sections + rng.binomial(3 * sections, 0.4)
    ser = failing * share + (1 - failing) * floor
    scores = list(map(score_of, sections, bits))
    for truth, name in [(ser, "ser_interval"), (ser * 2.2 / 4, "ber_interval")]:
        low, high = np.transpose([getattr(score, name) for score in scores])
        assert np.mean((low <= truth) & (truth <= high)) >= 0.93


def test_more_errors_never_lower_a_limit():
    errors = np.zeros(100, int)
    limits = [score_of(errors, errors).ser_interval]
    filling_one_frame = [0] * 128
    one_in_each_other = range(1, 100)
    for frame in [*filling_one_frame, *one_in_each_other]:
        errors[frame] += 1
        limits.append(score_of(errors, errors).ser_interval)
    assert limits[0] == pytest.approx((0, 1 - 0.025 ** (1 / 100)))
    assert (np.diff(limits, axis=0) >= 0).all()


def test_the_limits_are_tight_where_much_is_known(rng):
    whole = np.where(np.arange(1000) < 50, 128, 0)  # 50 frames are wholly wrong
    assert score_of(whole, whole).ser_interval == pytest.approx(binomial_interval(50, 1000))
    steady = rng.binomial(128, 0.3, 1000)
    assert score_of(steady, steady).ser_interval == pytest.approx((0.3, 0.3), abs=0.006)
