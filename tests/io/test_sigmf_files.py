"""SigMF recordings, as pairs of files and as archives."""

import hashlib
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from sparc_stream import BlockError, InputError, blocks
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli
from tests.support.recordings import VALUES, assert_holds_the_values, read, sigmf_pair
from tests.support.small_link import DATA, receiver, sender


@pytest.mark.parametrize("kind", ["float32", "complex64", "int16", "int8", "sc16"])
def test_sigmf_recordings_state_their_own_type(kind, tmp_path):
    sender(tmp_path / "take.sigmf-data", sample_type=kind, framing="aligned").run()
    recording = sigmf.fromfile(tmp_path / "take.sigmf-meta")
    recording.validate()
    recording.tofile(tmp_path / "packed.sigmf", toarchive=True)
    for name in ("take.sigmf-meta", "packed.sigmf"):
        sink = blocks.ByteSink(SMALL)
        receiver(tmp_path / name, sink, framing="aligned").run()
        assert sink.data == DATA


def test_a_recording_from_an_8_bit_receiver(tmp_path):
    sender(tmp_path / "raw", sample_type="int8").run()
    (np.fromfile(tmp_path / "raw", "i1").astype(int) + 128).astype("u1").tofile(tmp_path / "rtl.sigmf-data")
    fields = {"global": {"core:datatype": "cu8", "core:version": "1.0.0"}, "captures": [], "annotations": []}
    (tmp_path / "rtl.sigmf-meta").write_text(json.dumps(fields))
    sink = blocks.ByteSink(SMALL)
    receiver(tmp_path / "rtl.sigmf-data", sink).run()
    assert sink.data == DATA
    (tmp_path / "rtl.sigmf-meta").write_text("{}")
    with pytest.raises(BlockError, match="cannot read the SigMF recording"):
        receiver(tmp_path / "rtl.sigmf-data", sink).run()


@pytest.mark.parametrize(
    ("datatype", "data", "bits"),
    [
        ("ru8", (VALUES * 128 + 128).astype("u1"), 8),
        ("cu8", (VALUES * 128 + 128).astype("u1"), 8),
        ("ci8", (VALUES * 128).astype("i1"), 8),
        ("cu16_le", (VALUES * 2**15 + 2**15).astype("<u2"), 16),
        ("ri16_be", (VALUES * 2**15).astype(">i2"), 16),
        ("ci32_le", (VALUES * 2**31).astype("<i4"), 24),
        ("cf64_be", VALUES.astype(">f8"), 24),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sigmf_datatypes(datatype, data, bits, tmp_path):
    width = 2 if datatype.startswith("c") else 1
    assert_holds_the_values(sigmf_pair(tmp_path, datatype, data.tobytes()), width, bits)


def test_sigmf_headers_between_captures_and_a_checksum(tmp_path):
    raw = b"H" * 5 + VALUES[:1000].tobytes() + b"H" * 16 + VALUES[1000:].tobytes() + b"end"
    captures = [
        {"core:sample_start": start, "core:header_bytes": size} for start, size in [(0, 5), (9, 0), (500, 16)]
    ]
    fields = {
        "dataset": "a.bin",
        "trailing_bytes": 3,
        "sha512": hashlib.sha512(raw).hexdigest(),
        "sample_rate": 1e6,
    }
    reader = assert_holds_the_values(sigmf_pair(tmp_path, "cf32_le", raw, captures, **fields), 2)
    assert reader.sample_rate == 1e6
    _, reader = read(sigmf_pair(tmp_path, "cf32_le", raw[:-1] + b"!", captures, **fields))
    assert "not match core:sha512" in reader.faults.latest


@pytest.mark.parametrize("ending", ["", ".gz", ".xz", ".bz2", ".zip"])
def test_sigmf_archives_whole_and_cut(ending, tmp_path):
    sigmf_pair(tmp_path, "cf32_le", VALUES.tobytes())
    path = tmp_path / f"packed.sigmf{ending}"
    names = "a.sigmf-meta", "a.sigmf-data"
    if ending == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name in names:
                archive.write(tmp_path / name, f"take/{name}")
    else:
        with tarfile.open(path, f"w:{ending[1:]}") as archive:
            for name in names:
                archive.add(tmp_path / name, f"take/{name}")
    assert_holds_the_values(path, 2)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="cannot read the SigMF recording"):
        read(path)


@pytest.mark.slow
def test_hard_bits_in_sigmf_are_still_bits(tmp_path):
    options = *SMALL_OPTIONS, "--channel", "bsc:0.01"
    cli("encode", *options, "--type", "bits", "--out", tmp_path / "a.sigmf-data", input=DATA)
    assert cli("decode", *options, "--in", tmp_path / "a.sigmf-data").stdout == DATA
