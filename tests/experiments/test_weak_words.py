"""Predicting an outer code's error floor from its graph."""

from sparc_stream import (
    Awgn,
    OuterPart,
    SparcCode,
)
from sparc_stream.experiments.design.weak_words import weak_words


def test_the_search_sees_an_error_floor_coming():
    def floor_figures(degrees):
        return weak_words(SparcCode(1000, 4, 1, signed=True, outer=OuterPart(256, degrees)), Awgn(4))

    growth_with_degree_2, _ = floor_figures({2: 1})
    growth_with_degree_3, spoilt_with_degree_3 = floor_figures({3: 1})
    _, spoilt_with_some_of_degree_1 = floor_figures({1: 1, 3: 9})
    assert growth_with_degree_2 > 0.58
    assert growth_with_degree_3 < 0.2
    assert spoilt_with_some_of_degree_1 > 0.01 > spoilt_with_degree_3
