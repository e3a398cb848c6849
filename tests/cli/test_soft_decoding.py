"""`decode --soft`."""

import numpy as np
import pytest
import zmq

from sparc_stream.formats.pdu import parse_pdu
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli, free_address, peer, running
from tests.support.small_link import BITS, DATA
from tests.support.small_payloads import CAPACITY, FRAME_SAMPLES

FRAME_OF_BIT = np.arange(len(BITS)) // (8 * CAPACITY)


def air():
    return (
        np.frombuffer(cli("encode", *SMALL_OPTIONS, input=DATA).stdout, "f4")
        .reshape(-1, FRAME_SAMPLES)
        .copy()
    )


@pytest.mark.slow
def test_a_soft_stream_keeps_every_bit_in_its_place(rng):
    frames = air()
    frames[3, -SMALL.length :] += rng.normal(0, 1.3, SMALL.length)
    done = cli("decode", *SMALL_OPTIONS, "--soft", input=np.delete(frames, 7, 0).tobytes(), status=3)
    llrs = np.frombuffer(done.stdout, "<f4")
    assert len(llrs) == len(BITS)
    is_right = (llrs > 0) == BITS
    assert is_right[~np.isin(FRAME_OF_BIT, (3, 7))].all()
    assert 0.55 < is_right[FRAME_OF_BIT == 3].mean() < 1
    assert not llrs[FRAME_OF_BIT == 7].any()


@pytest.mark.slow
def test_soft_pdus_are_float_vectors_with_all_the_bits(tmp_path):
    address = free_address()
    air().tofile(tmp_path / "air")
    ends = "--in", tmp_path / "air", "--out", f"push+{address}?pdu"
    with (
        peer(zmq.PULL, address, bind=False) as pull,
        running("decode", *SMALL_OPTIONS, "--soft", *ends) as decode,
    ):
        pdus = [parse_pdu(pull.recv()) for _ in range(20)]
        assert decode.wait() == 0
    assert np.array_equal(np.concatenate([items for _, items in pdus]) > 0, BITS)
    assert {items.dtype.name for _, items in pdus} == {"float32"}
