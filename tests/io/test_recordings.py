"""Recordings as other programs write them, and as we do."""

import bz2
import contextlib
import gzip
import hashlib
import io
import struct
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from sparc_stream import BlockError, InputError, blocks
from sparc_stream.formats.pmt import Dictionary, Unsigned, serialise_pmt
from sparc_stream.formats.samples import SAMPLE_TYPES
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli
from tests.support.recordings import VALUES, as_pipe, assert_holds_the_values, read, sigmf_pair
from tests.support.small_link import DATA, receiver, sender

PAIRS = VALUES.reshape(-1, 2)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "bits"),
    [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 24), ("FLOAT", 24), ("DOUBLE", 24)],
)
def test_wav(width, container, subtype, bits, tmp_path):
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
    head = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", 36, b"WAVEfmt ", 16, 3, 2, 8000, 64000, 8, 32, b"data", size
    )
    (tmp_path / "a").write_bytes(head + VALUES.tobytes())
    assert_holds_the_values(tmp_path / "a", 2)


def test_a_complex_type_pairs_up_one_channel_and_any_other_gives_way_to_the_header(tmp_path):
    wavfile.write(tmp_path / "a", 8000, VALUES)
    assert assert_holds_the_values(tmp_path / "a", 2, kind="complex64").faults.latest == ""
    assert "says float32" in assert_holds_the_values(tmp_path / "a", 1, kind="int8").faults.latest


@pytest.mark.parametrize(
    ("array", "width"),
    [
        (VALUES, 1),
        (VALUES.astype(">f8").reshape(4, -1), 1),
        (VALUES.view("c8"), 2),
        (VALUES.view("c8").astype(">c16")[None], 2),
        (PAIRS, 2),
        (PAIRS.T, 2),
        ((PAIRS * 32768).astype("i2"), 2),
        (np.asfortranarray(PAIRS), 2),
        (np.asfortranarray(VALUES.view("c8").reshape(2, -1)), 2),
        (np.asfortranarray(VALUES.astype(">f8").reshape(4, 1, -1)), 1),
        (np.asfortranarray(VALUES.reshape(2, -1, 2)), 2),
    ],
    ids=range(11),
)
def test_npy(array, width, tmp_path):
    np.save(tmp_path / "a.npy", array)
    assert_holds_the_values(tmp_path / "a.npy", width, 16)


def test_a_transposed_npy_is_read_in_order_across_many_reads(tmp_path):
    rows = np.arange(600_000, dtype="f4").reshape(3, -1)
    np.save(tmp_path / "a.npy", np.asfortranarray(rows))
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[0], rows.ravel())


def test_arrays_saved_one_after_another_and_appended_samples_are_all_read(tmp_path):
    arrays = PAIRS[:500], np.asfortranarray(PAIRS[500:1000]), PAIRS[1000:1500].T
    raw = b"".join(saved(np.save, array) for array in arrays)
    (tmp_path / "a").write_bytes(raw + PAIRS[1500:].tobytes())
    assert_holds_the_values(tmp_path / "a", 2)


def test_a_pipe_cannot_reorder_an_npy(tmp_path):
    raw = saved(np.save, np.asfortranarray(PAIRS))
    with as_pipe(tmp_path, raw) as path, pytest.raises(InputError, match=r"column by column.*name the file"):
        read(path)


def test_columns_of_i_and_q_need_no_reordering_in_a_pipe(tmp_path):
    with as_pipe(tmp_path, saved(np.save, PAIRS.T)) as path:
        assert_holds_the_values(path, 2)


def meta_header(size, first="strt", **changes):
    fields = {"strt": Unsigned(149), "bytes": Unsigned(size), "rx_rate": 2e6, "rx_time": (Unsigned(0), 0.0)}
    fields |= {"cplx": True, "type": 5, "size": 8, "version": 0}
    entries = sorted((fields | changes).items(), key=lambda entry: entry[0] != first)
    return serialise_pmt(Dictionary(entries))


def test_a_gnu_radio_meta_file_with_an_empty_segment_and_one_that_was_never_closed(tmp_path):
    raw = VALUES.tobytes()
    (tmp_path / "a").write_bytes(meta_header(0) + meta_header(800) + raw[:800] + meta_header(0) + raw[800:])
    assert assert_holds_the_values(tmp_path / "a", 2).sample_rate == 2e6


@pytest.mark.parametrize("first", ["bytes", "strt", "rx_rate", "rx_time", "cplx", "type", "size", "version"])
def test_a_gnu_radio_header_may_start_with_any_key(first, tmp_path):
    unfinished = meta_header(0, first)
    for raw in (unfinished, meta_header(0) + unfinished, unfinished + meta_header(0)):
        (tmp_path / "a").write_bytes(raw + VALUES.tobytes())
        assert_holds_the_values(tmp_path / "a", 2)


@pytest.mark.parametrize(
    ("header", "width"), [(meta_header(0, "bytes"), 2), (b"rx_rate = 2e6\n", 1)], ids=range(2)
)
def test_a_detached_header_counts_only_if_it_is_gnu_radios(header, width, tmp_path):
    VALUES.tofile(tmp_path / "a")
    (tmp_path / "a.hdr").write_bytes(header)
    assert_holds_the_values(tmp_path / "a", width)


def test_bare_samples_may_start_as_an_mp3_does(tmp_path):
    np.array([-1025, 7], "<i2").tofile(tmp_path / "a")
    assert (read(tmp_path / "a", "int16")[0] * 2**15).tolist() == [-1025, 7]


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
    assert_holds_the_values(sigmf_pair(tmp_path, datatype, data.tobytes()), 1 + (datatype[0] == "c"), bits)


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
    assert (
        assert_holds_the_values(sigmf_pair(tmp_path, "cf32_le", raw, captures, **fields), 2).sample_rate
        == 1e6
    )
    assert (
        "not match core:sha512"
        in read(sigmf_pair(tmp_path, "cf32_le", raw[:-1] + b"!", captures, **fields))[1].faults.latest
    )


@pytest.mark.parametrize("ending", ["", ".gz", ".xz", ".bz2", ".zip"])
def test_sigmf_archives_whole_and_cut(ending, tmp_path):
    sigmf_pair(tmp_path, "cf32_le", VALUES.tobytes())
    path = tmp_path / f"packed.sigmf{ending}"
    with zipfile.ZipFile(path, "w") if ending == ".zip" else tarfile.open(path, f"w:{ending[1:]}") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            (archive.write if ending == ".zip" else archive.add)(tmp_path / name, f"take/{name}")
    assert_holds_the_values(path, 2)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="cannot read the SigMF recording"):
        read(path)


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "raw", "message"),
    [
        ("a", b"RIFF\0\0\0\0WAVEjunk", "cannot read the WAV file"),
        ("a", saved(soundfile.write, VALUES.reshape(-1, 4), 8000, format="WAV"), "WAV file .* 4 channels"),
        ("a", saved(soundfile.write, VALUES, 8000, "ULAW", format="WAV"), "WAV file .* ULAW"),
        ("a", saved(soundfile.write, VALUES, 8000, format="FLAC"), "FLAC format"),
        ("a", gzip.compress(VALUES.tobytes()), "gzip format.*zcat"),
        ("a", saved(np.savez, VALUES), "npz"),
        ("a", saved(np.save, np.array([{}])), r"\.npy file .* object"),
        ("a", saved(np.save, np.asfortranarray(PAIRS))[:-8], r"\.npy file .* ends 8 bytes short"),
        ("a", saved(soundfile.write, VALUES, 8000, format="AIFF"), "AIFF format.*convert it to WAV"),
        ("a", saved(soundfile.write, VALUES, 8000, "FLOAT", format="AIFF"), "AIFC format"),
        ("a", saved(soundfile.write, VALUES, 8000, format="AU"), "AU format"),
        ("a", saved(soundfile.write, VALUES, 8000, format="AU", endian="LITTLE"), "AU format"),
        ("a", saved(soundfile.write, VALUES, 8000, format="CAF"), "CAF format"),
        ("a", b"ID3\x04\0\0\0\0\0\x23TSSE", "MP3"),
        ("a.mp3", b"\xff\xfb\x90\x64" + bytes(32), "MP3 format"),
        ("a", b"7z\xbc\xaf\x27\x1c\0\x04", "7z format.*unpack it"),
        ("a", b"\x04\x22\x4d\x18\x64\x40\xa7", "lz4 format.*lz4cat"),
        ("a", bz2.compress(VALUES.tobytes(), 1), "bzip2 format.*bzcat"),
        ("a", saved(np.save, VALUES)[:30], r"cannot read the \.npy file"),
        ("a", meta_header(8)[:99], "GNU Radio meta file"),
        ("a", meta_header(8, type=9), "GNU Radio meta file"),
        ("a", saved(np.save, PAIRS.T.copy()), "two rows could be I and Q"),
        ("a.sigmf-data", b"", r"a\.sigmf-meta: No such file"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cu8"}}', r"a\.sigmf-data: No such file"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cf16"}}', "core:datatype must be"),
        ("a.sigmf-meta", b"[1]", "not JSON with a global"),
        ("a.sigmf-meta", b'{"global":\n?}', "not JSON: .* line 2 column 1"),
    ],
    ids=range(27),
)
def test_a_file_that_cannot_be_read_gets_an_error_with_its_format(name, raw, message, tmp_path):
    (tmp_path / name).write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


@given(
    st.sampled_from(
        [
            saved(soundfile.write, PAIRS[:9], 8000, format="WAV"),
            saved(np.save, PAIRS[:9]),
            meta_header(8) * 2,
            saved(soundfile.write, PAIRS[:9], 8000, "PCM_24", format="RF64") * 2,
            saved(np.save, np.asfortranarray(PAIRS[:9])),
        ]
    ),
    st.lists(st.tuples(st.integers(0, 150), st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_header_gives_samples_or_a_clear_error(tmp_path_factory, raw, edits):
    for place, new in edits:
        raw = raw[:place] + new + raw[place + max(len(new), 1) :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(raw)
    with contextlib.suppress(InputError):
        assert len(read(path)[0]) <= len(raw)


@pytest.mark.parametrize("waveform", ["plain", "ofdm"])
@pytest.mark.parametrize(("suffix", "number"), [("cu8", "u1"), ("cs8", "i1"), ("cs16", "i2"), ("cf32", "f4")])
def test_the_extension_gives_the_type_and_the_level_suits_it(waveform, suffix, number, tmp_path):
    sender(path := tmp_path / f"air.{suffix.upper()}", waveform=waveform, tail=0).run()
    full_scale = {"u1": 128, "i1": 128, "i2": 32768, "f4": 1}[number]
    rms = {"ofdm": 0.2, "plain": {128: 1 / 4, 32768: 1 / 8, 1: 1}[full_scale]}[waveform]
    assert np.fromfile(path, number).std() == pytest.approx(rms * full_scale, rel=0.02)
    receiver(path, sink := blocks.ByteSink(SMALL), waveform=waveform).run()
    assert sink.data == DATA


@pytest.mark.parametrize("kind", ["float32", "int16", "int8", "complex64", "cs16", "cs8", "cu8"])
@pytest.mark.parametrize("name", ["a.wav", "a.sigmf-data"])
@pytest.mark.filterwarnings("ignore:Chunk")  # SciPy does not know the PEAK chunk of a float file
def test_what_we_write_has_its_type_and_rate_for_other_programs_and_for_us(kind, name, tmp_path):
    for path, rate in [(tmp_path / name, 2.4e6), (tmp_path / "bare", None)]:
        sender(path, sample_type=kind, sample_rate=rate, framing="aligned").run()
    if name == "a.wav":
        rate, numbers = wavfile.read(tmp_path / name)
        bare = np.fromfile(tmp_path / "bare", SAMPLE_TYPES[kind].number).reshape(numbers.shape)
        assert np.array_equal(numbers, bare.astype(int) + 128 if bare.dtype == "i1" else bare)
        assert numbers.ndim == SAMPLE_TYPES[kind].width
    else:
        rate = sigmf.fromfile(tmp_path / name).get_global_field("core:sample_rate")
    receiver(tmp_path / name, sink := blocks.ByteSink(SMALL), framing="aligned").run()
    assert (sink.data, rate) == (DATA, 2.4e6)


@pytest.mark.slow
def test_hard_bits_in_sigmf_are_still_bits(tmp_path):
    options = *SMALL_OPTIONS, "--channel", "bsc:0.01"
    cli("encode", *options, "--type", "bits", "--out", tmp_path / "a.sigmf-data", input=DATA)
    assert cli("decode", *options, "--in", tmp_path / "a.sigmf-data").stdout == DATA


def test_a_header_is_read_from_a_pipe_and_a_bare_file_may_have_any_name(tmp_path):
    sender(tmp_path / "a.wav", waveform="pilots").run()
    assert (
        cli("decode", *SMALL_OPTIONS, "--waveform", "pilots", input=(tmp_path / "a.wav").read_bytes()).stdout
        == DATA
    )
    sender(tmp_path / "bare").run()
    graph = receiver((tmp_path / "bare").rename(tmp_path / "bare.wav"), sink := blocks.ByteSink(SMALL))
    graph.run()
    assert sink.data == DATA
    assert "has no WAV header" in graph.statistics()["blocks"]["sample_source"]["statistics"]["warning"]


def test_a_real_recording_cannot_be_ofdm(tmp_path):
    sender(tmp_path / "a.wav").run()
    with pytest.raises(BlockError, match="needs I and Q"):
        receiver(tmp_path / "a.wav", blocks.ByteSink(SMALL), waveform="ofdm").run()


@pytest.mark.parametrize("lost", [800, 3])
@pytest.mark.parametrize("container", ["WAV", "RF64", ".npy", "GNU Radio meta"])
def test_a_file_that_is_shorter_than_its_header_says_is_damaged(container, lost, tmp_path):
    """It may have been cut between two bursts, where no frame would show the loss."""
    file = io.BytesIO()
    if container == ".npy":
        np.save(file, PAIRS)
    elif container == "GNU Radio meta":
        file.write(meta_header(VALUES.nbytes) + VALUES.tobytes())
    else:
        soundfile.write(file, PAIRS, 8000, "FLOAT", format=container)
    (tmp_path / "a").write_bytes(file.getvalue()[:-lost])
    samples, reader = read(tmp_path / "a")
    np.testing.assert_array_equal(samples, PAIRS[: -lost // 8].ravel())
    assert +reader.faults.counts == {"damaged_files": 1}
    assert f"ends {lost} bytes short" in reader.faults.latest


@pytest.mark.parametrize("damage", [meta_header(8)[:5], bytes(4096), meta_header(8, type=1)], ids=range(3))
def test_damage_after_the_samples_have_begun_keeps_their_frames(damage, tmp_path):
    sender(tmp_path / "air", sample_type="complex64").run()
    raw = (tmp_path / "air").read_bytes()
    (tmp_path / "air").write_bytes(meta_header(len(raw)) + raw + damage)
    done = cli("decode", *SMALL_OPTIONS, "--in", "air", "--out", "out", cwd=tmp_path, status=3)
    assert (tmp_path / "out").read_bytes() == DATA
    assert "GNU Radio meta file air" in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "decode --in a.sigmf-meta --out a.sigmf-data",
        "decode --in b.hdr --out b",
        "encode --in a.sigmf-meta --out a.sigmf-data",
    ],
)
def test_no_file_of_a_recording_is_written_over_while_it_is_read(arguments, tmp_path):
    for name in ("a.sigmf-meta", "a.sigmf-data", "b", "b.hdr"):
        (tmp_path / name).write_bytes(b"precious")
    assert "the same file" in cli(*arguments.split(), cwd=tmp_path, status=2).stderr
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {b"precious"}
