"""Samples from a file or a pipe, of the type that its header gives, if it has a header.

The parser of the file's format yields headers, gaps, warnings and the samples' bytes (parts.py).
`RecordingReader` acts on the first three, and its base class turns the bytes into items.

An *item* is one real sample, or one pair of I and Q, and a type's `width` is accordingly 1 or 2. A *piece* is
a run of bytes of any length. A *wait* is a None among the pieces, which means that no input has come for a
while.
"""

import os
from dataclasses import replace

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import SampleType, stored_as
from sparc_stream.io.base import Chunk
from sparc_stream.io.files.byte_stream import ByteStream, Pieces
from sparc_stream.io.files.raw import FileReader
from sparc_stream.io.recordings.containers import content
from sparc_stream.io.recordings.parts import Content, Doubt, Gap, Header
from sparc_stream.io.recordings.sigmf_files import SIGMF_SUFFIX, is_sigmf, sigmf_content

_FORMAT_OF_SUFFIX = {".wav": "WAV", ".npy": ".npy"}  # a file so named gets a warning if it has no header
_HIGHEST_RATE = 1e15  # in hertz; a header's rate is ignored unless it is lower


class RecordingReader(FileReader):
    """Reads samples in any of the recording formats, or bare samples.

    `kind` is the type of bare samples, and a header overrules it. `stated` says whether the user chose that
    type. If so, a header that disagrees brings a warning.
    """

    def __init__(self, path: str, kind: SampleType, stated: bool, faults: FaultLog) -> None:
        self._stated = stated
        self._first_header: Header | None = None
        self._lost = 0  # the items lost in all the gaps so far, which the chunks' offsets include
        self._after_gap = False
        if path.endswith(".hdr") and os.path.isfile(path.removesuffix(".hdr")):
            path = path.removesuffix(".hdr")  # the user named GNU Radio's header file, and not the samples
        super().__init__(path, kind, faults)

    def read(self) -> Chunk | None:
        chunk = super().read()
        if chunk is None:
            return None
        chunk = replace(chunk, offset=chunk.offset + self._lost, after_gap=self._after_gap)
        self._after_gap = False
        return chunk

    def _open(self, path: str) -> Pieces:
        if is_sigmf(path):
            parts = sigmf_content(path)
        else:
            self._stream = ByteStream(path, self.kind.item.itemsize)
            parts = content(self._stream)
        return self._until_damage(self._sample_bytes(parts))

    def _until_damage(self, pieces: Pieces) -> Pieces:
        """Pass on the pieces up to the first error.

        Once samples have come, an error only ends the stream and is counted, so that the frames before the
        damage are still decoded. An error before any sample is raised.
        """
        try:
            yield from pieces
        except InputError as error:
            if not self._offset:
                raise
            self._faults.count("damaged_files", f"after {self._offset:,} items, {error}")
        if not self._offset:
            self._faults.warn(f"{self._name} holds no samples")

    def _sample_bytes(self, parts: Content) -> Pieces:
        """Pass on the samples' bytes and the waits, and act on all the other parts."""
        expected_format = _FORMAT_OF_SUFFIX.get(os.path.splitext(self._name)[1].lower())
        for part in parts:
            if isinstance(part, Header):
                self._apply_header(part)
                expected_format = None
            elif isinstance(part, Gap):
                self._faults.count("gaps", part.cause)
                self._lost += part.lost
                self._after_gap = True
            elif isinstance(part, Doubt):
                self._faults.warn(part.cause)
            else:
                if part and expected_format:
                    self._faults.warn(
                        f"{self._name} has no {expected_format} header; reading it as bare {self.kind.name}"
                    )
                    expected_format = None
                yield part

    def _apply_header(self, header: Header) -> None:
        first = self._first_header
        if first is None:
            self._first_header = header
            self._adopt_sample_type(header)
        elif header.kind.number != first.kind.number or header.kind.width != first.kind.width:
            raise InputError(
                f"the {header.format} file {self._name} changes its sample type midway, "
                f"from {first.kind.name} to {header.kind.name}"
            )
        if header.sample_rate is not None and 0 < header.sample_rate < _HIGHEST_RATE:
            self.sample_rate = header.sample_rate

    def _adopt_sample_type(self, header: Header) -> None:
        """Set `kind` from the file's first header."""
        kind = header.kind
        asked = self.kind
        # If the user asks for a complex type, I and Q alternate in a real file's one channel. SigMF is the
        # exception, since its datatype says whether samples are complex.
        if self._stated and kind.width < asked.width and header.format != "SigMF":
            kind = stored_as(kind.number, width=2)
        if self._stated and kind.name != asked.name:
            self._faults.warn(
                f"the {header.format} header says {kind.name}, which is used in place of {asked.name}; "
                "if it is wrong, correct or remove it"
            )
        self.kind = kind


def recording_files(path: str) -> list[str]:
    """The paths of all the files that may belong to a recording of this name. They need not exist."""
    if is_sigmf(path):
        return [path, SIGMF_SUFFIX.sub(".sigmf-data", path), SIGMF_SUFFIX.sub(".sigmf-meta", path)]
    return [path, f"{path}.hdr", path.removesuffix(".hdr")]
