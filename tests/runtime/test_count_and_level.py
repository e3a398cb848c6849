"""`Count` and `Level`, which say what one of a block's statistics means."""

import pytest

from sparc_stream import Count, InputError, Level


@pytest.mark.parametrize(("make", "value"), [(Count, -1), (Count, "3"), (Level, "high")])
def test_a_typed_figure_is_a_number(make, value):
    with pytest.raises(InputError, match=f"a {make.__name__} is a number"):
        make(value)
