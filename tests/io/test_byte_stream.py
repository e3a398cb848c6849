"""`ByteStream` and `FileWriter` on files, pipes and terminals, with only what each system offers."""

import contextlib
import os
import select
from pathlib import Path

import numpy as np
import pytest

from sparc_stream import InputError
from sparc_stream.base import hosts
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.files.byte_stream import ByteStream
from sparc_stream.io.files.raw import FileWriter
from sparc_stream.io.recordings.wav_writer import WavWriter
from tests.support.recordings import VALUES, as_pipe, assert_holds_the_values, read

O_BINARY = 1 << 30


@pytest.fixture
def windows(tmp_path, monkeypatch):
    """Hides what Windows lacks, and insists on binary mode.

    It asks for `tmp_path` so that pytest makes that folder first, with the real `os.open`.
    """
    real_open = os.open

    def open_binary(path, flags, *mode):
        assert flags & O_BINARY
        return real_open(path, flags & ~O_BINARY, *mode)

    monkeypatch.setattr(hosts, "POSIX", False)
    monkeypatch.delattr(select, "poll")
    monkeypatch.delattr(select, "select")  # there it takes only sockets
    monkeypatch.delattr(os, "O_NONBLOCK")
    monkeypatch.setattr(os, "O_BINARY", O_BINARY, raising=False)
    monkeypatch.setattr(os, "open", open_binary)


def descriptors_of(path):
    wanted = os.stat(path)
    found = []
    for name in os.listdir("/dev/fd"):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(int(name)), wanted):
                found.append(name)
    return found


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("whole", [False, True])
def test_a_file_is_written_and_read_on_windows(whole, tmp_path):
    with contextlib.closing(FileWriter(str(tmp_path / "a"), whole)) as writer:
        writer.write(VALUES, {})
        writer.finish()
    assert_holds_the_values(tmp_path / "a", 1)


@pytest.mark.parametrize("ending", ["settle", "flush", "finish", "close"])
def test_small_pieces_are_gathered_in_order_and_none_is_left_behind(ending, tmp_path):
    writer = FileWriter(str(tmp_path / "a"), whole=False)
    writer.write(np.frombuffer(b"ab", np.uint8), {})
    writer.write_zeros(2, np.dtype(np.uint8))
    writer.write(np.frombuffer(b"ef", np.uint8), {})
    writer.overwrite(2, np.frombuffer(b"cd", np.uint8))
    writer.write(np.frombuffer(b"gh", np.uint8), {})
    getattr(writer, ending)()
    assert (tmp_path / "a").read_bytes() == b"abcdefgh"
    if ending != "close":
        writer.close()


@pytest.mark.usefixtures("windows")
def test_a_pipe_is_refused_on_windows(tmp_path):
    os.mkfifo(tmp_path / "a")
    with open(tmp_path / "a", "r+b", buffering=0):  # so that opening it does not wait for a writer
        with pytest.raises(InputError, match=r"a pipe .* on Windows, save the input to a file"):
            read(tmp_path / "a")
        assert len(descriptors_of(tmp_path / "a")) == 1


@pytest.mark.parametrize("container", ["bare", "WAV"])
def test_a_file_is_closed_before_it_is_renamed(container, tmp_path, monkeypatch):
    real_replace = Path.replace
    open_at_renaming = []

    def replace(draft, target):
        open_at_renaming.append(descriptors_of(draft))
        return real_replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    path = str(tmp_path / "a")
    if container == "WAV":
        writer = WavWriter(path, SAMPLE_TYPES["float32"], True, None)
    else:
        writer = FileWriter(path, True)
    with contextlib.closing(writer):
        writer.write(VALUES, {})
        writer.finish()
    assert open_at_renaming == [[]]
    assert_holds_the_values(path, 1)


def test_a_pipe_is_read_where_there_is_no_poll(tmp_path, monkeypatch):
    monkeypatch.delattr(select, "poll")
    with as_pipe(tmp_path, VALUES.tobytes()) as path:
        assert_holds_the_values(path, 1)


def test_a_terminal_is_waited_for_without_poll_and_ends_at_the_first_ctrl_d(monkeypatch):
    monkeypatch.setattr(select, "poll", lambda: pytest.fail("macOS cannot poll a terminal"))
    keyboard, terminal = os.openpty()
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, keyboard)
        stack.callback(os.close, terminal)
        stream = stack.enter_context(contextlib.closing(ByteStream(os.ttyname(terminal), 1)))
        looking = stream.peek(12)
        assert next(looking) is None
        os.write(keyboard, b"hello\n\x04")
        list(looking)
        pieces = stream.pieces()
        assert next(pieces) == b"hello\n"
        assert next(pieces, "the end") == "the end"


def test_a_map_starts_and_leaves_the_stream_in_the_right_place(tmp_path):
    np.arange(10, dtype="u1").tofile(tmp_path / "a")
    with contextlib.closing(ByteStream(str(tmp_path / "a"), 1)) as stream:
        list(stream.peek(99))
        list(stream.skip(2))
        assert list(stream.mapped(3)) == [2, 3, 4]
        assert list(b"".join(stream.pieces())) == [5, 6, 7, 8, 9]
