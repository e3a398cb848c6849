"""WAV files, as libraries write them, and chunk by chunk as recorders write and leave them."""

import struct

import pytest
import soundfile
from scipy.io import wavfile

from sparc_stream import InputError
from tests.support.recordings import PAIRS, VALUES, as_file, as_pipe, assert_holds_the_values, read

RAW = (VALUES * 2**15).astype("<i2").tobytes()
NUMBERS_24 = (VALUES * 2**23).astype("<i4")
PCM_GUID = bytes.fromhex("0100000000001000800000aa00389b71")

in_files_and_pipes = pytest.mark.parametrize("stored", [as_file, as_pipe])


def head(name, size):
    return name + struct.pack("<I", size)


def chunk(name, body, pad=b"\0"):
    return head(name, len(body)) + body + (pad if len(body) % 2 else b"")


def fmt(bits=16, alignment=4, channels=2, extensible=False):
    fields = struct.pack("<HIIHH", channels, 8000, 8000 * alignment, alignment, bits)
    if extensible:
        return chunk(b"fmt ", b"\xfe\xff" + fields + struct.pack("<HHI", 22, bits, 3) + PCM_GUID)
    return chunk(b"fmt ", b"\x01\0" + fields)


def wav(*chunks):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), pad=b"")


DATA = chunk(b"data", RAW)
COMMENT = chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"IQ data from the roof, with the preamp on\0"))
DS64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(RAW), 0, 0))
KIWI = [chunk(b"kiwi", bytes(10)) + chunk(b"data", RAW[at : at + 200]) for at in range(0, len(RAW), 200)]

LAYOUTS = {
    "the word data in a comment": wav(fmt(), COMMENT, DATA),
    "a data chunk inside another": wav(chunk(b"JUNK", chunk(b"data", b"abcd")), fmt(), DATA),
    "a data entry inside a list": wav(fmt(), chunk(b"LIST", b"INFO" + chunk(b"data", b"abcd")), DATA),
    "a list whose size is too large": wav(fmt(), head(b"LIST", len(COMMENT)), COMMENT[8:], DATA),
    "a fact chunk that states no size": wav(fmt(), head(b"fact", 0), bytes(4), DATA),
    "a ds64 chunk that states no size": wav(head(b"ds64", 0), DS64[8:], fmt(), DATA, COMMENT),
    "a pad byte": wav(fmt(), chunk(b"note", b"odd"), DATA),
    "a pad byte that is a letter": wav(fmt(), chunk(b"note", b"odd", pad=b"x"), DATA),
    "a pad byte that is a space": wav(fmt(), chunk(b"note", b"odd", pad=b" "), chunk(b"more", b""), DATA),
    "no pad byte": wav(fmt(), chunk(b"note", b"odd", pad=b""), chunk(b"more", b"x" * 97, pad=b""), DATA),
    "chunks after the samples": wav(fmt(), DATA, COMMENT, chunk(b"id3 ", b"odd")),
    "no last pad byte": wav(fmt(), DATA, chunk(b"id3 ", b"odd", pad=b"")),
    "KiwiSDR": wav(fmt(), *KIWI),
    "an empty data chunk": wav(fmt(), chunk(b"data", b""), DATA),
    "two files": wav(fmt(), chunk(b"data", RAW[:400]), COMMENT) + wav(fmt(), chunk(b"data", RAW[400:])),
    "BW64": head(b"BW64", 2**32 - 1) + b"WAVE" + DS64 + fmt() + head(b"data", 2**32 - 1) + RAW + COMMENT,
    "no alignment": wav(fmt(alignment=0), DATA),
    "the alignment of one channel": wav(fmt(alignment=2), DATA),
    "12 bits in 2 bytes": wav(fmt(bits=12), DATA),
}


@in_files_and_pipes
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_samples_are_read_and_nothing_else(layout, stored, tmp_path):
    with stored(tmp_path, LAYOUTS[layout]) as path:
        assert assert_holds_the_values(path, 2, 16).faults.latest == ""


def test_leading_metadata_may_be_of_any_size(tmp_path):
    with as_file(tmp_path, wav(fmt(), chunk(b"JUNK", bytes(2**24 + 2)), DATA)) as path:
        assert_holds_the_values(path, 2, 16)


@in_files_and_pipes
@pytest.mark.parametrize("stated", [0, 3, 4])
@pytest.mark.parametrize(
    "following",
    [b"wxyzwxyz", head(b"LIST", 2), head(b"LIST", 101), chunk(b"LIST", b"ab") + b"\x80", bytes(8)],
    ids=["letters", "a short chunk", "a chunk past the end", "a whole chunk", "zeros"],
)
def test_samples_past_the_stated_size_are_read_whatever_they_look_like(following, stated, stored, tmp_path):
    samples = b"\x80" * stated + following + bytes(100)[: -len(following)]
    with stored(tmp_path, wav(fmt(8, 1, 1), head(b"data", stated), samples)) as path:
        heard, _ = read(path)
    assert (heard * 128 + 127.5).tolist() == list(samples)


def test_the_walk_after_the_samples_is_bounded(tmp_path):
    beyond = chunk(b"JUNK", bytes(2**24))
    with as_file(tmp_path, wav(fmt(), DATA, beyond)) as path:
        assert len(read(path)[0]) == (len(RAW) + len(beyond)) // 2


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (wav(fmt(8, 2), DATA), "changes its sample type midway, from sc16 to cu8"),
        (head(b"data", 8), "ends 8 bytes short"),
        (wav(fmt()), "do not lead to a data chunk"),
        (b"FORM\0\0\0\x04AIFF", "is in the AIFF format"),
    ],
    ids=range(4),
)
def test_damage_after_the_first_data_chunk_is_counted(rest, message, tmp_path):
    with as_file(tmp_path, wav(fmt(), DATA) + rest) as path:
        samples, reader = read(path)
    assert len(samples) == len(VALUES)
    assert +reader.faults.counts == {"damaged_files": 1}
    assert message in reader.faults.latest


@in_files_and_pipes
@pytest.mark.parametrize(
    ("numbers", "extensible"),
    [(NUMBERS_24, False), (NUMBERS_24 & 0xFFFFFF, False), (NUMBERS_24 << 8, True)],
    ids=["sign extended", "zero filled", "extensible"],
)
def test_24_bits_in_4_bytes(numbers, extensible, stored, tmp_path):
    raw = wav(fmt(24, 8, extensible=extensible), chunk(b"data", numbers.tobytes()))
    with stored(tmp_path, raw) as path:
        assert_holds_the_values(path, 2)


def test_a_file_of_24_bits_in_4_bytes_that_ends_inside_a_sample_is_reported(tmp_path):
    with as_file(tmp_path, wav(fmt(24, 8), head(b"data", 0), NUMBERS_24.tobytes(), b"\0")) as path:
        assert +read(path)[1].faults.counts == {"bad_messages": 1}


def test_the_alignment_of_two_channels_in_a_file_of_one_is_warned_of(tmp_path):
    with as_file(tmp_path, wav(fmt(channels=1), DATA)) as path:
        assert "block alignment of 4 bytes" in assert_holds_the_values(path, 1, 16).faults.latest


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (wav(fmt(24, 8), chunk(b"data", (NUMBERS_24 << 8).tobytes())), "24 bits in 4 bytes"),
        (wav(fmt(24, 8), chunk(b"data", b"\0\0\x7f\xff" * 2)), "24 bits in 4 bytes"),
        (wav(DATA, fmt()), "no fmt chunk"),
        (wav(chunk(b"fmt ", b"\x01\0"), DATA), "fmt chunk is cut short"),
        (wav(fmt(channels=0), DATA), "0 channels"),
        (wav(fmt(64, 16), DATA), "64-bit PCM"),
        (wav(fmt(), head(b"LIST", 2**31), bytes(99)), "do not lead to a data chunk"),
    ],
    ids=range(7),
)
def test_a_refusal_names_the_file_and_the_cause(raw, message, tmp_path):
    with as_file(tmp_path, raw) as path, pytest.raises(InputError, match=f"WAV file {path}: .*{message}"):
        read(path)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "bits"),
    [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 24), ("FLOAT", 24), ("DOUBLE", 24)],
)
def test_each_container_and_encoding_that_libsndfile_writes(width, container, subtype, bits, tmp_path):
    soundfile.write(tmp_path / "a", VALUES.reshape(-1, width), 250_000, subtype, format=container)
    assert assert_holds_the_values(tmp_path / "a", width, bits).sample_rate == 250_000


@pytest.mark.parametrize("container", ["WAV", "RF64"])
def test_a_chunk_after_the_samples_of_a_wav_is_left_out(container, tmp_path):
    with soundfile.SoundFile(tmp_path / "a", "w", 8000, 2, "FLOAT", format=container) as file:
        file.write(PAIRS)
    with open(tmp_path / "a", "ab") as file:
        file.write(b"LIST\x08\0\0\0INFOabcd")
    assert_holds_the_values(tmp_path / "a", 2)


@pytest.mark.parametrize("size", [0, 800, 2**31 - 4096, 2**31, 2**32 - 1])
def test_a_wav_whose_recorder_never_filled_the_size_in(size, tmp_path):
    header = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", 36, b"WAVEfmt ", 16, 3, 2, 8000, 64000, 8, 32, b"data", size
    )
    (tmp_path / "a").write_bytes(header + VALUES.tobytes())
    assert_holds_the_values(tmp_path / "a", 2)


def test_a_complex_type_pairs_up_one_channel_and_any_other_gives_way_to_the_header(tmp_path):
    wavfile.write(tmp_path / "a", 8000, VALUES)
    assert assert_holds_the_values(tmp_path / "a", 2, kind="complex64").faults.latest == ""
    assert "says float32" in assert_holds_the_values(tmp_path / "a", 1, kind="int8").faults.latest
