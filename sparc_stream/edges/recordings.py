"""SigMF recordings, through the sigmf package."""

from pathlib import Path

import numpy as np
import sigmf

from sparc_stream.edges.base import Chunk, Reader
from sparc_stream.edges.raw_files import READ_BYTES, FileWriter
from sparc_stream.errors import InputError
from sparc_stream.files import write_text
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType


class RecordingReader(Reader):
    """Reads a recording of one channel. Its metadata gives the sample type."""

    def __init__(self, path: str) -> None:
        try:
            self._recording = sigmf.fromfile(path, autoscale=False)
            datatype = self._recording.get_global_field("core:datatype")
            self._total, channels = self._recording.sample_count, self._recording.num_channels
        except Exception as error:  # the package has many ways to fail on a damaged file
            raise InputError(f"cannot read the SigMF recording {path}: {error}") from error
        if channels != 1:
            raise InputError(f"the recording {path} has {channels} channels, and only one can be decoded")
        if self._recording.data_file is None and self._recording.data_buffer is None:
            raise InputError(f"the recording {path} has no .sigmf-data file beside it")
        stored = next((kind for kind in SAMPLE_TYPES.values() if kind.sigmf == datatype), None)
        self.kind = BITS if stored is BITS else SAMPLE_TYPES["complex64" if datatype[0] == "c" else "float32"]
        self._unit = stored.unit if stored else 1
        self._zero = 0.0
        if datatype[1] == "u" and stored is not BITS:  # unsigned samples are centred on half their range
            self._zero = (2 ** int(datatype[2:].partition("_")[0]) - 1) / 2
        self._offset = 0

    def read(self) -> Chunk | None:
        count = min(READ_BYTES // 4, self._total - self._offset)
        if count <= 0:
            self.ended = True
            return None
        values = self._recording.read_samples(self._offset, count)
        numbers = (values.view(np.float32) - self._zero) / self._unit
        self._offset += count
        return Chunk(numbers.astype(self.kind.number).view(self.kind.item), self._offset - count)


class RecordingWriter(FileWriter):
    """Writes NAME.sigmf-data, and then NAME.sigmf-meta."""

    def __init__(self, path: str, kind: SampleType, description: str, whole: bool) -> None:
        if path.endswith(".sigmf"):
            raise InputError(f"SigMF archives can only be read; try {path}-data")
        self._data, self._meta = Path(path).with_suffix(".sigmf-data"), Path(path).with_suffix(".sigmf-meta")
        self._fields = {
            "core:datatype": kind.sigmf,
            "core:description": description,
            "core:recorder": "sparc-stream",
        }
        super().__init__(str(self._data), whole)

    def finish(self) -> None:
        super().finish()
        recording = sigmf.SigMFFile(
            data_file=self._data if self._data.stat().st_size else None, global_info=self._fields
        )
        recording.add_capture(0)
        recording.validate()
        write_text(self._meta, recording.dumps() + "\n")
