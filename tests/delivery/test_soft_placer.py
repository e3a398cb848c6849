"""Where the LLRs of a stream's frames are put."""

from collections import Counter
from unittest.mock import Mock

import numpy as np

from sparc_stream.delivery.receiving.soft_placer import SoftPlacer
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece


def test_sequence_numbers_that_wrap_around_leave_no_break():
    output = Mock(keeps_places=False)
    placer = SoftPlacer(output, Counter())
    placer.capacity = 4

    def add(number):
        piece = Piece(number, b"data", first=False, last=False, packet=True, link=0)
        placer.add_good(piece, Quality(), np.ones(128, np.float32))

    add(SEQUENCE_MODULUS - 1)
    output.reset_mock()
    add(0)
    assert [name for name, _, _ in output.method_calls] == ["put_piece"]
