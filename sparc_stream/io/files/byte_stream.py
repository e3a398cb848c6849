"""Reading the bytes of a file or a pipe without blocking for long.

`FileReader` and the parsers in io/recordings read through a `ByteStream`. A *piece* is a run of bytes of any
length, which need not end where an item ends.

The reading methods are generators. They yield None, called a *wait*, whenever no input has come for
`WAIT_SECONDS`, which lets the source block check whether it should stop. A parser passes the waits on with
`yield from`, which also gives it the method's result:

    start = yield from stream.peek(4)
"""

import mmap
import os
import select
import stat
from collections.abc import Callable, Generator, Iterator

from sparc_stream.base.files import named_errors
from sparc_stream.base.hosts import require_posix, widen_pipe
from sparc_stream.errors import InputError
from sparc_stream.io.base import WAIT_SECONDS

# The items in one read of a file: enough for dozens of frames, which then share one wake-up of the decoder.
READ_ITEMS = 2**18

Pieces = Iterator[bytes | None]  # pieces, with None for each wait


class ByteStream:
    """Reads a path, or standard input for "-". It can look ahead, so a header is recognised in a pipe too.

    `item_bytes` is the size of an item, and only sets how much is read at once.
    """

    def __init__(self, path: str, item_bytes: int) -> None:
        self.name = "standard input" if path == "-" else path
        self._read_bytes = READ_ITEMS * item_bytes
        # A bytearray drops its first bytes by moving an offset, so a small piece does not copy the rest.
        self._ahead = bytearray()  # read from the system, and not yet consumed
        self._ended = False  # remembered, since a terminal reports the end of its input only once
        self._descriptor = _open(path, self.name)
        mode = os.fstat(self._descriptor).st_mode
        self.is_regular_file = stat.S_ISREG(mode)
        if stat.S_ISFIFO(mode):
            widen_pipe(self._descriptor)
        try:
            self._wait_for_input = _waiter(self._descriptor, mode, self.name)
        except InputError:
            self.close()
            raise

    def peek(self, count: int, after: int = 0) -> Generator[None, None, bytes]:
        """Return `count` bytes from `after` bytes ahead, or fewer at the end, without consuming them."""
        stop = after + count
        while len(self._ahead) < stop and not self._ended:
            self._ahead += yield from self._read()
        return bytes(self._ahead[after:stop])

    def pieces(self, count: int | None = None) -> Generator[bytes | None, None, int]:
        """Consume and yield the next `count` bytes, or by default all the rest.

        Returns the number of bytes by which the stream fell short of `count`.
        """
        while count != 0:
            piece = yield from self._take(self._read_bytes if count is None else count)
            if not piece:
                break
            if count is not None:
                count -= len(piece)
            yield piece
        return 0 if count is None else count

    def skip(self, count: int) -> Iterator[None]:
        """Consume `count` bytes, and yield only the waits."""
        return (None for piece in self.pieces(count) if piece is None)

    def mapped(self, count: int) -> memoryview:
        """Consume a regular file's next `count` bytes, or fewer if it ends, and return them memory-mapped."""
        with named_errors(self.name):
            start = os.lseek(self._descriptor, 0, os.SEEK_CUR) - len(self._ahead)
            whole = mmap.mmap(self._descriptor, 0, access=mmap.ACCESS_READ)
            view = memoryview(whole)[start : start + count]
            os.lseek(self._descriptor, start + len(view), os.SEEK_SET)
        self._ahead.clear()
        self._ended = False
        return view

    def close(self) -> None:
        os.close(self._descriptor)

    def _take(self, most: int) -> Generator[None, None, bytes]:
        """Consume and return up to `most` bytes. The result is empty only at the end of the stream."""
        if not self._ahead:
            fresh = yield from self._read()
            if len(fresh) <= most:
                return fresh  # nearly all samples go this way, with no copy
            self._ahead += fresh
        piece = bytes(self._ahead[:most])
        del self._ahead[:most]
        return piece

    def _read(self) -> Generator[None, None, bytes]:
        """Wait for input, and return the bytes of one system call, or b"" at the end of the stream."""
        if self._ended:
            return b""
        while not self._wait_for_input():
            yield None
        with named_errors(self.name):
            fresh = os.read(self._descriptor, self._read_bytes)
        self._ended = not fresh
        return fresh


def _open(path: str, name: str) -> int:
    if os.path.isdir(path):
        raise InputError(f"cannot read {path}: it is a folder")
    flags = os.O_RDONLY
    flags |= getattr(os, "O_NONBLOCK", 0)  # or else opening a named pipe blocks until it has a writer
    flags |= getattr(os, "O_BINARY", 0)  # or else Windows changes line ends
    try:
        return os.dup(0) if path == "-" else os.open(path, flags)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error


def _waiter(descriptor: int, mode: int, name: str) -> Callable[[], bool]:
    """A function that waits a short while, and says whether a read would then return at once."""
    if stat.S_ISREG(mode):
        return lambda: True
    require_posix(f"reading a pipe or a device such as {name}", "save the input to a file, and name that")
    # macOS's `poll` does not support devices. Otherwise `poll` is better: `select` fails on high descriptors.
    if stat.S_ISCHR(mode) or not hasattr(select, "poll"):
        return lambda: bool(select.select([descriptor], [], [], WAIT_SECONDS)[0])
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return lambda: bool(poll.poll(WAIT_SECONDS * 1000))
