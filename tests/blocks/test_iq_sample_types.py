"""The sample types that an IqSink writes and an IqSource reads."""

import numpy as np
import pytest

from sparc_stream import BlockError, blocks
from tests.support.helpers import chain


@pytest.mark.parametrize("kind", ["complex64", "cs16", "cs8", "cu8", "float32", "int16", "int8"])
def test_full_scale_is_1_in_every_type(kind, tmp_path):
    values = np.array([[0.75 - 0.5j, -0.25j]]) if kind.startswith("c") else np.array([[0.75, -0.5]])
    chain(blocks.ArraySource(values), blocks.IqSink(tmp_path / "air", sample_type=kind)).run()
    chain(blocks.IqSource(tmp_path / "air", sample_type=kind), sink := blocks.ArraySink()).run()
    assert np.allclose(sink.data, values, atol=0.006)
    assert np.iscomplexobj(sink.data) == np.iscomplexobj(values)


def test_complex_samples_are_not_written_as_real_ones(tmp_path):
    with pytest.raises(BlockError, match="int16 holds real samples"):
        chain(blocks.ArraySource([[1j]]), blocks.IqSink(tmp_path / "air", sample_type="int16")).run()
