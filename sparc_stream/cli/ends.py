"""Checks on the two ends of `encode` and `decode`: the texts that were given as --in and --out.

An output is written in one of two ways. If the input is a file, the output is *whole*: it appears complete
or not at all. If the input is live, such as a pipe or a socket, the output is written as it comes.
"""

import contextlib
import os
import re
from collections.abc import Iterator

from sparc_stream.cli.exits import say
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import PathEndpoint, parse_endpoint

STANDARD_STREAM = "-"
_SOCKET_OPTION = re.compile(r"\?(tags|pdu|bind|connect|vlen=|keys?=)")


def is_existing_file(end: str) -> bool:
    return PathEndpoint(end).is_file


def writes_a_file(output: str) -> bool:
    """Whether the output is a file, old or new, and not standard output, a socket, a pipe or a device."""
    if output == STANDARD_STREAM or parse_endpoint(output, output=True).is_socket:
        return False
    return is_existing_file(output) or not os.path.exists(output)


def refuse_json_among_data(output: str) -> None:
    if output == STANDARD_STREAM:
        raise InputError("--json and the data cannot share standard output; give --out")


def refuse_data_beside_pattern(data_end: str) -> None:
    if data_end != STANDARD_STREAM:
        raise InputError("--pattern takes the place of the data; drop the data's --in or --out")


def warn_of_socket_options_on_a_file(output: str) -> None:
    if not parse_endpoint(output, output=True).is_socket and _SOCKET_OPTION.search(output):
        say(f"warning: only a socket takes options, so {output!r} is the name of a file")


def refuse_same_file(data: str, recording: str) -> None:
    """Refuse to overwrite the input. A recording may be several files, such as SigMF's data and metadata."""
    from sparc_stream.io.recordings.reader import recording_files

    if not is_existing_file(data):
        return
    for path in recording_files(recording):
        if is_existing_file(path) and os.path.samefile(path, data):
            raise InputError(f"--in and --out are the same file, {path}, which would be lost")


@contextlib.contextmanager
def warning_if_unwritten(output: str, whole: bool) -> Iterator[None]:
    """Warn if a whole output has not appeared by the end, since the summary would suggest that it had."""
    if not (whole and writes_a_file(output)):
        yield
        return
    # A whole output is renamed into place, so the path gets a new inode.
    old_inode = _inode(output)
    had_old_file = old_inode is not None
    fate = "still holds what it held before" if had_old_file else "was not written"
    try:
        yield
    except KeyboardInterrupt:
        if _inode(output) == old_inode:
            say(f"warning: the run did not finish, so {output} {fate}")
        raise
    if had_old_file and _inode(output) == old_inode:
        say(f"warning: no data came, so {output} {fate}")


def _inode(path: str) -> int | None:
    return os.stat(path).st_ino if is_existing_file(path) else None
