"""The checks on what is given to `encode`."""

import pytest

from sparc_stream import InputError, SparcCode


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        ([[0, 1]], r"shape \(frames, 3\)"),
        ([[0, 1, 4]], r"from 0 to 3, got 4 at \[0, 2\]"),
        ([0, -1, 2], "got -1"),
        ([0.0, 1.0, 2.0], "integers"),
        ([[0, 1, 2], [0]], "rectangular"),
        (["a", "b", "c"], "real numbers"),
    ],
)
def test_bad_symbols_are_named(symbols, message):
    with pytest.raises(InputError, match=message):
        SparcCode(3, 4, 1).encode(symbols)
