"""SigMF archives: every way of packing that is read, and those that would unpack to too much."""

import io
import json
import tarfile
import tracemalloc
import zipfile

import pytest

from sparc_stream import InputError
from sparc_stream.io.recordings import archives
from tests.support.recordings import VALUES, assert_holds_the_values, read

META = json.dumps({"global": {"core:datatype": "cf32_le"}}).encode()
FILES = {"a.sigmf-meta": META, "a.sigmf-data": VALUES.tobytes()}
ZIP_METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
ALLOWANCE = 2**16


@pytest.fixture
def small_allowance(monkeypatch):
    monkeypatch.setattr(archives, "_LEAST_ALLOWANCE", ALLOWANCE)


def zipped(folder, files, method=zipfile.ZIP_DEFLATED, **stated):
    """What is `stated` goes into the directory's entry for the last file."""
    with zipfile.ZipFile(folder / "a.sigmf.zip", "w", method) as archive:
        for name, raw in files.items():
            archive.writestr(name, raw)
        for field, value in stated.items():
            setattr(archive.infolist()[-1], field, value)
    return folder / "a.sigmf.zip"


def tarred(folder, files, mode="w:gz", **options):
    with tarfile.open(folder / "a.sigmf", mode, **options) as archive:
        for name, raw in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(raw)
            archive.addfile(member, io.BytesIO(raw))
    return folder / "a.sigmf"


@pytest.mark.parametrize("method", ZIP_METHODS)
def test_a_zip_is_read_and_held_to_its_crc(method, tmp_path):
    assert_holds_the_values(zipped(tmp_path, FILES, method), 2)
    with pytest.raises(InputError, match="the archive is damaged"):
        read(zipped(tmp_path, FILES, method, CRC=1))


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"compress_type": 9}, "Deflate64"),
        ({"compress_type": 77}, "method 77"),
        ({"flag_bits": 1}, "password"),
        ({"flag_bits": 0x20}, "patched data"),
        ({"extract_version": 99}, "version 9.9"),
    ],
)
def test_a_zip_that_cannot_be_unpacked_here_is_named(stated, cause, tmp_path):
    with pytest.raises(InputError, match=rf"a\.sigmf\.zip: .*{cause}.*; unpack it"):
        read(zipped(tmp_path, FILES, **stated))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_metadata_may_unpack_to_8_mib(pack, tmp_path):
    assert_holds_the_values(pack(tmp_path, FILES | {"a.sigmf-meta": META.ljust(2**23)}), 2)
    with pytest.raises(InputError, match=r"metadata takes 8,388,609 bytes.*unpack it"):
        read(pack(tmp_path, FILES | {"a.sigmf-meta": META.ljust(2**23 + 1)}))


@pytest.mark.usefixtures("small_allowance")
def test_a_larger_archive_may_hold_more_metadata_and_more_files(tmp_path):
    files = FILES | {"a.sigmf-meta": META.ljust(2 * ALLOWANCE)} | {str(name): b"" for name in range(200)}
    assert_holds_the_values(tarred(tmp_path, files, "w"), 2)


@pytest.mark.usefixtures("small_allowance")
def test_samples_are_not_held_to_the_allowance(tmp_path):
    samples, _ = read(tarred(tmp_path, FILES | {"a.sigmf-data": bytes(4 * ALLOWANCE)}))
    assert len(samples) == ALLOWANCE


@pytest.mark.usefixtures("small_allowance")
@pytest.mark.parametrize(
    ("others", "options"),
    [
        (["n" * ALLOWANCE], {"format": tarfile.GNU_FORMAT}),
        (["n" * ALLOWANCE], {"format": tarfile.PAX_FORMAT}),
        ([str(name) for name in range(200)], {}),
        ([], {"pax_headers": {f"key{number}": "" for number in range(100)}}),
    ],
    ids=["a long name", "a long pax header", "many files", "many global fields"],
)
def test_listing_a_tar_is_bounded(others, options, tmp_path):
    with pytest.raises(InputError, match=r"a\.sigmf: .*more than .*; unpack it"):
        read(tarred(tmp_path, FILES | dict.fromkeys(others, b""), **options))


@pytest.mark.parametrize("fields", [{"size": "-1536"}, {"GNU.sparse.map": "x"}])
def test_a_tar_with_an_impossible_header_is_damaged(fields, tmp_path):
    member = tarfile.TarInfo("a")
    member.pax_headers = fields
    (tmp_path / "a.sigmf").write_bytes(member.tobuf() + bytes(1024))
    with pytest.raises(InputError, match="the archive is damaged"):
        read(tmp_path / "a.sigmf")


@pytest.mark.usefixtures("small_allowance")
@pytest.mark.parametrize("method", ZIP_METHODS[1:])
def test_a_zip_member_that_understates_its_size_is_not_unpacked_whole(method, tmp_path):
    true_size = 2**23
    path = zipped(tmp_path, {"a.sigmf-meta": bytes(true_size)}, method, file_size=100)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="the archive is damaged"):
            read(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < true_size / 2


def test_two_archives_end_to_end_are_refused(tmp_path):
    path = tarred(tmp_path, {"a.sigmf-meta": b"{}"}, "w")
    path.write_bytes(2 * path.read_bytes())
    with pytest.raises(InputError, match="another archive follows it"):
        read(path)
