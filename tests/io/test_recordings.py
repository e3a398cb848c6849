"""What holds for all recording formats: telling them apart, damage, and the files that we write."""

import bz2
import contextlib
import gzip
import io

import numpy as np
import pytest
import sigmf
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from sparc_stream import BlockError, InputError, blocks
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.recordings.reader import recording_files
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli
from tests.support.recordings import PAIRS, VALUES, meta_header, read, saved
from tests.support.small_link import DATA, receiver, sender


def test_bare_samples_may_start_as_an_mp3_does(tmp_path):
    np.array([-1025, 7], "<i2").tofile(tmp_path / "a")
    assert (read(tmp_path / "a", "int16")[0] * 2**15).tolist() == [-1025, 7]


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
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(raw)
    with contextlib.suppress(InputError):
        assert len(read(path)[0]) <= len(raw)


@pytest.mark.parametrize("waveform", ["plain", "ofdm"])
@pytest.mark.parametrize(("suffix", "number"), [("cu8", "u1"), ("cs8", "i1"), ("cs16", "i2"), ("cf32", "f4")])
def test_the_extension_gives_the_type_and_the_level_suits_it(waveform, suffix, number, tmp_path):
    path = tmp_path / f"air.{suffix.upper()}"
    sender(path, waveform=waveform, tail=0).run()
    full_scale = {"u1": 128, "i1": 128, "i2": 32768, "f4": 1}[number]
    plain_rms = {"u1": 1 / 4, "i1": 1 / 4, "i2": 1 / 8, "f4": 1}[number]
    rms = 0.2 if waveform == "ofdm" else plain_rms
    assert np.fromfile(path, number).std() == pytest.approx(rms * full_scale, rel=0.02)
    sink = blocks.ByteSink(SMALL)
    receiver(path, sink, waveform=waveform).run()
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
    sink = blocks.ByteSink(SMALL)
    receiver(tmp_path / name, sink, framing="aligned").run()
    assert (sink.data, rate) == (DATA, 2.4e6)


def test_a_header_is_read_from_a_pipe(tmp_path):
    sender(tmp_path / "a.wav", waveform="pilots").run()
    recording = (tmp_path / "a.wav").read_bytes()
    assert cli("decode", *SMALL_OPTIONS, "--waveform", "pilots", input=recording).stdout == DATA


def test_a_bare_file_may_have_any_name(tmp_path):
    sender(tmp_path / "bare").run()
    sink = blocks.ByteSink(SMALL)
    graph = receiver((tmp_path / "bare").rename(tmp_path / "bare.wav"), sink)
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


DAMAGE = {
    "a cut header": meta_header(8)[:5],
    "zeros for a header": bytes(4096),
    "another sample type": meta_header(8, type=1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_after_the_samples_have_begun_is_counted_and_the_samples_are_kept(damage, tmp_path):
    (tmp_path / "a").write_bytes(meta_header(VALUES.nbytes) + VALUES.tobytes() + DAMAGE[damage])
    samples, reader = read(tmp_path / "a")
    np.testing.assert_array_equal(samples, VALUES)
    assert +reader.faults.counts == {"damaged_files": 1}
    assert "GNU Radio meta file" in reader.faults.latest


@pytest.mark.parametrize(
    "damage",
    [
        "a cut header",
        pytest.param("zeros for a header", marks=pytest.mark.slow),
        pytest.param("another sample type", marks=pytest.mark.slow),
    ],
)
def test_damage_after_the_samples_have_begun_keeps_their_frames(damage, tmp_path):
    sender(tmp_path / "air", sample_type="complex64").run()
    raw = (tmp_path / "air").read_bytes()
    (tmp_path / "air").write_bytes(meta_header(len(raw)) + raw + DAMAGE[damage])
    done = cli("decode", *SMALL_OPTIONS, "--in", "air", "--out", "out", cwd=tmp_path, status=3)
    assert (tmp_path / "out").read_bytes() == DATA
    assert "GNU Radio meta file air" in done.stderr


@pytest.mark.parametrize("names", [("a.sigmf-meta", "a.sigmf-data"), ("b", "b.hdr")])
def test_either_file_of_a_recording_leads_to_both(names):
    for name in names:
        assert set(names) <= set(recording_files(name))


@pytest.mark.parametrize(
    "arguments",
    [
        "decode --in a.sigmf-meta --out a.sigmf-data",
        pytest.param("decode --in b.hdr --out b", marks=pytest.mark.slow),
        "encode --in a.sigmf-meta --out a.sigmf-data",
    ],
)
def test_no_file_of_a_recording_is_written_over_while_it_is_read(arguments, tmp_path):
    for name in ("a.sigmf-meta", "a.sigmf-data", "b", "b.hdr"):
        (tmp_path / name).write_bytes(b"precious")
    assert "the same file" in cli(*arguments.split(), cwd=tmp_path, status=2).stderr
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {b"precious"}
