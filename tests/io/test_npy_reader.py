"""Samples from NumPy's .npy files, in every order and from pipes."""

import numpy as np
import pytest

from sparc_stream import InputError
from tests.support.recordings import PAIRS, VALUES, as_pipe, assert_holds_the_values, read, saved


@pytest.mark.parametrize(
    ("array", "width"),
    [
        (VALUES, 1),
        (VALUES.astype(">f8").reshape(4, -1), 1),
        (VALUES.view("c8"), 2),
        (VALUES.view("c8").astype(">c16")[None], 2),
        (PAIRS, 2),
        (PAIRS.T, 2),
        ((PAIRS * 32768).astype("i2"), 2),
        (np.asfortranarray(PAIRS), 2),
        (np.asfortranarray(VALUES.view("c8").reshape(2, -1)), 2),
        (np.asfortranarray(VALUES.astype(">f8").reshape(4, 1, -1)), 1),
        (np.asfortranarray(VALUES.reshape(2, -1, 2)), 2),
    ],
    ids=range(11),
)
def test_each_shape_and_order_gives_the_samples_in_sequence(array, width, tmp_path):
    np.save(tmp_path / "a.npy", array)
    assert_holds_the_values(tmp_path / "a.npy", width, 16)


def test_a_transposed_npy_is_read_in_order_across_many_reads(tmp_path):
    rows = np.arange(600_000, dtype="f4").reshape(3, -1)
    np.save(tmp_path / "a.npy", np.asfortranarray(rows))
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[0], rows.ravel())


def test_arrays_saved_one_after_another_and_appended_samples_are_all_read(tmp_path):
    arrays = PAIRS[:500], np.asfortranarray(PAIRS[500:1000]), PAIRS[1000:1500].T
    raw = b"".join(saved(np.save, array) for array in arrays)
    (tmp_path / "a").write_bytes(raw + PAIRS[1500:].tobytes())
    assert_holds_the_values(tmp_path / "a", 2)


def test_a_pipe_cannot_reorder_an_npy(tmp_path):
    raw = saved(np.save, np.asfortranarray(PAIRS))
    with as_pipe(tmp_path, raw) as path, pytest.raises(InputError, match=r"column by column.*name the file"):
        read(path)


def test_columns_of_i_and_q_need_no_reordering_in_a_pipe(tmp_path):
    with as_pipe(tmp_path, saved(np.save, PAIRS.T)) as path:
        assert_holds_the_values(path, 2)
