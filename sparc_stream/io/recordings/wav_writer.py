"""Writing samples as a WAV file, with libsndfile: one channel if they are real, and I and Q if complex."""

import errno
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import soundfile

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import BITS, WAV_RATE, SampleType
from sparc_stream.io.files.raw import FileWriter

_MOST_BYTES = 2**32 - 2**10  # a WAV file's size has 32 bits, and the header needs some room
_BYTE_RATE_LIMIT = 2**31  # the header also states the bytes per second, in a field of 32 bits
_SUBTYPES = {1: "PCM_U8", 2: "PCM_16", 4: "FLOAT"}  # libsndfile's names, by the bytes in a number


class WavWriter(FileWriter):
    """A `FileWriter` that adds a WAV header. `sample_rate` is in hertz, and None means `WAV_RATE`."""

    def __init__(self, path: str, kind: SampleType, whole: bool, sample_rate: float | None) -> None:
        rate = sample_rate or WAV_RATE
        if kind is BITS:
            raise InputError("a WAV file cannot hold hard bits; choose another sample type")
        if rate != int(rate) or rate * kind.item.itemsize >= _BYTE_RATE_LIMIT:
            raise InputError(f"a WAV file's sample rate is a whole number, below 2 GB a second, got {rate:g}")
        super().__init__(path, whole)
        self._kind = kind
        self._rate = int(rate)
        self._bytes = 0
        self._file: Any = None  # a `soundfile.SoundFile`, from the first write on

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        kind = self._kind
        self._bytes += items.nbytes
        if self._bytes > _MOST_BYTES:
            raise InputError(
                f"{self._name} would pass the 4 GiB that a WAV file can hold; write SigMF instead"
            )
        numbers = items.view(kind.number).reshape(-1, kind.width)
        if kind.number.itemsize == 1:  # soundfile takes an 8-bit sample as the high byte of an int16
            centre = 128 if kind.zero else 0
            numbers = (numbers.astype(np.int16) - centre) << 8
        try:
            if self._file is None:
                subtype = _SUBTYPES[kind.number.itemsize]
                self._file = soundfile.SoundFile(
                    os.dup(self._open_descriptor()), "w", self._rate, kind.width, subtype, format="WAV"
                )
            self._file.write(numbers)
        except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts on a short write
            raise OSError(errno.EIO, "cannot write the WAV file; is the disk full?", self._name) from error

    def finish(self) -> None:
        self.write(np.empty(0, self._kind.item), {})  # an empty stream gets its header too
        self._file.close()
        super().finish()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()  # this fills in the sizes, so that a stopped stream leaves a valid file
        super().close()
