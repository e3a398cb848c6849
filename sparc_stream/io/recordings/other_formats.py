"""Recognising formats that we cannot read, so that they are refused and not mistaken for bare samples."""

import re

from sparc_stream.errors import InputError

START_BYTES = 12  # how many of a file's first bytes are needed to tell every format

_TO_WAV = "convert it to WAV"
# The pattern of each format's first bytes, with the format's name and the remedy.
_UNREADABLE = {
    rb"\x1f\x8b\x08": ("gzip", "pipe it through zcat"),
    rb"\xfd7zXZ\x00": ("xz", "pipe it through xzcat"),
    rb"BZh[1-9]1AY": ("bzip2", "pipe it through bzcat"),
    rb"\x28\xb5\x2f\xfd": ("Zstandard", "pipe it through zstdcat"),
    rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18": ("lz4", "pipe it through lz4cat"),
    rb"7z\xbc\xaf\x27\x1c": ("7z", "unpack it"),
    rb"PK\x03\x04": ("ZIP or .npz", "unpack it"),
    rb"FORM....AIFF": ("AIFF", _TO_WAV),
    rb"FORM....AIFC": ("AIFC", _TO_WAV),
    rb"\.snd\x00\x00|dns\...\x00\x00": ("AU", _TO_WAV),
    rb"caff\x00\x01": ("CAF", _TO_WAV),
    rb"ID3[\x02-\x04]\x00": ("MP3 or another ID3-tagged", _TO_WAV),
    rb"fLaC": ("FLAC", _TO_WAV),
    rb"OggS": ("Ogg", _TO_WAV),
    rb"riff\.\x91\xcf\x11": ("Wave64", _TO_WAV),
    rb"RIFX": ("big-endian WAV", "convert it to an ordinary one"),
    rb"\x89HDF": ("HDF5", "save its samples as .npy"),
    rb"MATLAB ": ("MATLAB", "save its samples as .npy or as raw float32"),
}
_MP3_SYNC = re.compile(rb"\xff[\xe0-\xff]")


def refuse_other_formats(start: bytes, name: str) -> None:
    """Raise InputError if the first bytes, `start`, of the file called `name` show an unreadable format."""
    for magic, (format_name, remedy) in _UNREADABLE.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{name} is in the {format_name} format, which cannot be read; {remedy}")
    # An MP3 with no ID3 tag starts with eleven set bits. So do many bare samples, and the name has to decide.
    if _MP3_SYNC.match(start) and name.lower().endswith(".mp3"):
        raise InputError(f"{name} is in the MP3 format, which cannot be read; {_TO_WAV}")
