"""How the command ends: one line about the cause, no traceback, and a status that fits."""

import contextlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from sparc_stream.base.files import discard_drafts
from sparc_stream.errors import BlockError, InputError, SparcError, describe

FAILED, BAD_INPUT, INCOMPLETE, IO_ERROR = 1, 2, 3, 74
BROKEN_PIPE = 141  # as a shell reports SIGPIPE


class Signalled(KeyboardInterrupt):
    """SIGINT, SIGTERM or SIGHUP. All unwind as Ctrl-C does."""

    latest: signal.Signals | None = None


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say(text: str) -> None:
    # Looked up on each call, as rich replaces it while a live view is on the screen.
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _raise_signalled(number: int, _frame: Any) -> NoReturn:
    Signalled.latest = signal.Signals(number)
    raise Signalled


def _on_hangup(number: int, frame: Any) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)  # the terminal and the shell each send one
    _raise_signalled(number, frame)


def _catch_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _raise_signalled)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _on_hangup)


def _status(error: BaseException) -> int:
    cause = error.__cause__ if isinstance(error, BlockError) else error
    if isinstance(cause, BrokenPipeError):
        return BROKEN_PIPE
    return IO_ERROR if isinstance(cause, OSError) else BAD_INPUT if isinstance(cause, InputError) else FAILED


def _outcome(command: Callable[[], object]) -> int:
    try:
        try:
            command()
        finally:
            sys.stdout.flush()
    except (SystemExit, KeyboardInterrupt) as ending:
        if Signalled.latest:
            say(f"Stopped by {Signalled.latest.name}.")
            return 128 + Signalled.latest
        if isinstance(ending.__context__, BrokenPipeError):  # typer turns this one into an exit of its own
            return _failure(ending.__context__)
        return int(getattr(ending, "code", 0) or 0)
    except (SparcError, OSError, MemoryError) as error:
        if Signalled.latest:  # the report could not be written to a terminal that has closed
            return 128 + Signalled.latest
        return _failure(error)
    return 0


def _failure(error: BaseException) -> int:
    status = _status(error)
    if status == BROKEN_PIPE:
        say("error: the program that was reading the output has closed the pipe")
    elif isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
        say("error: out of memory; try a smaller code or fewer workers")
    elif isinstance(error, BlockError) and status != FAILED:  # the fault is not the block's own
        say(f"error: {error.reason}")
    else:
        say(f"error: {describe(error)}")
    return status


def run_guarded(command: Callable[[], object]) -> NoReturn:
    logging.getLogger("sparc_stream").addHandler(_ToStandardError())
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    _catch_signals()
    try:
        status = _outcome(command)
    finally:
        discard_drafts()
    # Everything is closed and flushed by now. A thread may still be computing or blocked on a pipe, and
    # unloading Numba takes a fifth of a second; neither should hold up the exit.
    os._exit(status)
