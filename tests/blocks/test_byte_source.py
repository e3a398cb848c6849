"""What a `ByteSource` sends, and what it refuses."""

import numpy as np
import pytest

from sparc_stream import BlockError, InputError, SparcCode, blocks
from sparc_stream.formats.repair_frames import HEADER_BYTES
from tests.support.helpers import SMALL, chain, free_address, generated
from tests.support.small_link import DATA
from tests.support.small_payloads import REPAIR_CAPACITY, REPAIR_DATA_FRAMES, frame_bits


def test_a_frame_too_small_for_a_payload_is_named():
    with pytest.raises(InputError, match="try 26 sections or more"):
        blocks.ByteSource(SparcCode(16, 16, 1), b"")


@pytest.mark.parametrize(("repair", "added"), [("25%", 7), (0.2, 5), (" 4.0 %", 1), (0, 0), ("300%", 75)])
def test_the_share_is_rounded_up_and_the_data_goes_first(repair, added):
    source = blocks.ByteSource(SMALL, DATA, repair=repair)
    symbols = generated(source).data
    assert (len(symbols), source.statistics()["repair_frames"]) == (REPAIR_DATA_FRAMES + added, added)
    contents = np.packbits(frame_bits(symbols), axis=1)
    bodies = contents[:REPAIR_DATA_FRAMES, HEADER_BYTES : HEADER_BYTES + REPAIR_CAPACITY]
    assert bodies.tobytes().startswith(DATA)


@pytest.mark.parametrize(
    "repair", ["25", "0.25", "-5%", "nan%", "1e9%", "", "10001%", -1, 101, True, float("nan")]
)
def test_a_share_that_is_not_one_is_refused(repair):
    with pytest.raises(InputError, match="25%"):
        blocks.ByteSource(SMALL, DATA, repair=repair)


def test_what_cannot_be_repaired_is_refused():
    with pytest.raises(InputError, match="try 48 sections or more"):
        blocks.ByteSource(SparcCode(47, 16, 0.5), DATA, repair=1)
    with pytest.raises(InputError, match="PDUs are not one"):
        blocks.ByteSource(SMALL, f"pull+{free_address()}?pdu", loop=True)


def test_a_file_that_is_too_large_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**36)
    with pytest.raises(BlockError, match="704,643,072 bytes at most"):
        chain(blocks.ByteSource(SMALL, tmp_path / "huge", repair=1), blocks.ArraySink()).run()


def test_a_file_that_changes_is_not_sent_on(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    source = blocks.ByteSource(SMALL, tmp_path / "data", loop=True)
    source.start()
    batches = source.generate(256)
    next(batches)
    (tmp_path / "data").write_bytes(DATA + b"!")
    with pytest.raises(InputError, match="has changed while it was being sent"):
        next(batches)
    batches.close()
    source.close()
