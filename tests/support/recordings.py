"""Writing recordings of known values, and reading them back."""

import contextlib
import json
import os
import threading

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.recordings.reader import RecordingReader

VALUES = np.random.default_rng(0).uniform(-0.9, 0.9, 4000).astype("f4")


def read(path, kind=None):
    """The samples against full scale, and the reader."""
    reader = RecordingReader(str(path), SAMPLE_TYPES[kind or "float32"], bool(kind), faults := FaultLog())
    reader.faults, parts = faults, [np.empty(0)]
    with contextlib.closing(reader):
        while not reader.ended:
            if chunk := reader.read():
                parts.append(reader.kind.to_samples(chunk.items))
    return np.concatenate(parts) * reader.kind.unit / reader.kind.full_scale, reader


@contextlib.contextmanager
def as_file(folder, raw):
    (folder / "a").write_bytes(raw)
    yield folder / "a"


@contextlib.contextmanager
def as_pipe(folder, raw):
    """Its writer gives a few bytes at a time, so that heads and samples come in parts."""
    path = folder / "a"
    os.mkfifo(path)

    def write():
        with contextlib.suppress(BrokenPipeError), open(path, "wb", buffering=0) as pipe:
            for start in range(0, len(raw), 7):
                pipe.write(raw[start : start + 7])

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join()


def assert_holds_the_values(path, width, bits=24, kind=None):
    samples, reader = read(path, kind)
    np.testing.assert_allclose(samples, VALUES, atol=2.1 / 2 ** (bits - 1))
    assert (reader.kind.width, +reader.faults.counts) == (width, {})
    return reader


def sigmf_pair(folder, datatype, data, captures=(), **fields):
    fields = {
        f"core:{name}": value for name, value in {"datatype": datatype, "version": "1.0.0", **fields}.items()
    }
    (folder / fields.get("core:dataset", "a.sigmf-data")).write_bytes(data)
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}), "utf-8-sig")
    return folder / "a.sigmf-meta"
