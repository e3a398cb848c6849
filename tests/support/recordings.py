"""Writing recordings of known values, and reading them back."""

import contextlib
import io
import json
import os
import threading

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.pmt import Dictionary, Unsigned, serialise_pmt
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.recordings.reader import RecordingReader

VALUES = np.random.default_rng(0).uniform(-0.9, 0.9, 4000).astype("f4")
PAIRS = VALUES.reshape(-1, 2)


def read(path, kind=None):
    """Return the samples, with full scale as 1, and the closed reader, whose log is its `faults`."""
    faults = FaultLog()
    reader = RecordingReader(str(path), SAMPLE_TYPES[kind or "float32"], kind is not None, faults)
    reader.faults = faults
    parts = [np.empty(0)]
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
    """A named pipe whose writer gives a few bytes at a time, so that headers and samples come in parts."""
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
    """The recording must give `VALUES`, to `bits` of precision, with no fault counted. Returns the reader."""
    samples, reader = read(path, kind)
    np.testing.assert_allclose(samples, VALUES, atol=2.1 / 2 ** (bits - 1))
    assert reader.kind.width == width
    assert not any(reader.faults.counts.values())
    return reader


def sigmf_pair(folder, datatype, data, captures=(), **fields):
    """Write a recording, and return its metadata's path. The `fields` get the prefix "core:"."""
    fields = {
        f"core:{name}": value for name, value in {"datatype": datatype, "version": "1.0.0", **fields}.items()
    }
    (folder / fields.get("core:dataset", "a.sigmf-data")).write_bytes(data)
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}), "utf-8-sig")
    return folder / "a.sigmf-meta"


def meta_header(size, first="strt", **changes):
    """A File Meta Sink's header for `size` bytes of complex64, with the key `first` first."""
    fields = {"strt": Unsigned(149), "bytes": Unsigned(size), "rx_rate": 2e6, "rx_time": (Unsigned(0), 0.0)}
    fields |= {"cplx": True, "type": 5, "size": 8, "version": 0}
    entries = sorted((fields | changes).items(), key=lambda entry: entry[0] != first)
    return serialise_pmt(Dictionary(entries))


def saved(save, *arguments, **options):
    """The bytes that a function such as `np.save` writes to a file."""
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()
