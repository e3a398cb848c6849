import numpy as np
import pytest
from scipy.linalg import hadamard as sylvester

from benchmarks.baseline import hadamard
from sparc_stream import InputError, fwht


def test_the_oracle_is_sylvesters_matrix():
    assert np.array_equal([hadamard(row) for row in np.eye(64)], sylvester(64))


@pytest.mark.parametrize("order", range(21))
def test_whole_numbers_transform_exactly_at_every_size(order, rng):
    x = rng.integers(-3, 4, 2**order)
    assert np.array_equal(fwht(x.astype(np.float32)), hadamard(x))


@pytest.mark.parametrize("offset", range(17))
@pytest.mark.parametrize("size", [256, 2**13, 2**18])
def test_any_alignment_works_in_place_and_touches_nothing_else(offset, size, rng):
    buffer = rng.integers(-3, 4, size + 48).astype(np.float32)
    window = slice(16 + offset, 16 + offset + size)
    expected = buffer.copy()
    expected[window] = hadamard(buffer[window])
    fwht(buffer[window])
    assert np.array_equal(buffer, expected)


def test_each_row_is_transformed(rng):
    x = rng.integers(-3, 4, (2, 3, 256))
    assert np.array_equal(fwht(x.astype(np.float32)), x @ sylvester(256))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(8), "float32"),
        ([1.0, 2.0], "float32 array, got list"),
        (np.zeros(12, np.float32), "power of two"),
        (np.zeros(0, np.float32), "power of two"),
        (np.zeros(16, np.float32)[::2], "contiguous"),
        (np.frombuffer(bytes(32), np.float32), "writable"),
    ],
)
def test_an_unfit_array_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        fwht(x)
