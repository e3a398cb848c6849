"""How a command ends: with one line about the cause, no traceback, and an exit status that fits.

`main` runs every command inside `run_guarded`, which turns signals and expected errors into such a line and
status. `say`, with which all commands write to standard error, is here too.
"""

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

# The exit statuses.
FAILED = 1
BAD_INPUT = 2
INCOMPLETE = 3
IO_ERROR = 74  # EX_IOERR of sysexits.h
BROKEN_PIPE = 141  # as a shell reports SIGPIPE
_SIGNAL_BASE = 128  # a shell reports a signal as this plus the signal's number


class Signalled(KeyboardInterrupt):
    """Raised on SIGINT, SIGTERM and SIGHUP, so that all three unwind as Ctrl-C does."""

    # The latest signal is kept on the class, since typer replaces the exception with an exit of its own.
    latest: signal.Signals | None = None


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say(text: str) -> None:
    """Print a message for the user on standard error, unless that has closed."""
    # sys.stderr is looked up on each call, as rich replaces it while a live view is on the screen.
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _raise_signalled(number: int, _frame: Any) -> NoReturn:
    Signalled.latest = signal.Signals(number)
    raise Signalled


def _on_hangup(number: int, frame: Any) -> NoReturn:
    # The terminal and the shell each send a SIGHUP, and the second must not interrupt the cleaning up.
    signal.signal(number, signal.SIG_IGN)
    _raise_signalled(number, frame)


def _catch_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _raise_signalled)
    # Windows has no SIGHUP. Under nohup it is ignored, and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _on_hangup)


def _exit_status(error: BaseException) -> int:
    cause = error.__cause__ if isinstance(error, BlockError) else error
    if isinstance(cause, BrokenPipeError):
        return BROKEN_PIPE
    if isinstance(cause, OSError):
        return IO_ERROR
    if isinstance(cause, InputError):
        return BAD_INPUT
    return FAILED


def _run_and_report(command: Callable[[], object]) -> int:
    """Run the command, say why it ended if it did not end well, and return the exit status."""
    try:
        try:
            command()
        finally:
            sys.stdout.flush()
    except (SystemExit, KeyboardInterrupt) as ending:
        if Signalled.latest:
            return _report_signal(Signalled.latest)
        if isinstance(ending.__context__, BrokenPipeError):  # typer turns a broken pipe into an exit
            return _report_failure(ending.__context__)
        if isinstance(ending, SystemExit) and ending.code:
            return int(ending.code)
        return 0
    except (SparcError, OSError, MemoryError) as error:
        if Signalled.latest:  # the report could not be written to a terminal that has closed
            return _SIGNAL_BASE + Signalled.latest
        return _report_failure(error)
    except Exception:
        # A signal can come out as another error if it interrupts an import, or a wait on a lock.
        if Signalled.latest:
            return _report_signal(Signalled.latest)
        raise
    return 0


def _report_signal(number: signal.Signals) -> int:
    """Say which signal stopped the command, and return the exit status."""
    say(f"Stopped by {number.name}.")
    return _SIGNAL_BASE + number


def _report_failure(error: BaseException) -> int:
    """Print one line about the error, and return the exit status."""
    status = _exit_status(error)
    if status == BROKEN_PIPE:
        say("error: the program that was reading the output has closed the pipe")
    elif isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
        say("error: out of memory; try a smaller code or fewer workers")
    elif isinstance(error, BlockError) and status != FAILED:
        # Bad input or an I/O error is no fault of the block's, so the block is not named.
        say(f"error: {error.reason}")
    else:
        say(f"error: {describe(error)}")
    return status


def run_guarded(command: Callable[[], object]) -> NoReturn:
    """Run the command with its warnings, errors and signals reported plainly, and end the process."""
    logging.getLogger("sparc_stream").addHandler(_ToStandardError())
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    _catch_signals()
    try:
        status = _run_and_report(command)
    finally:
        discard_drafts()  # deletes the temporary files of outputs that were not finished
    # Everything is closed and flushed by now. A thread may still be computing or blocked on a pipe, and
    # unloading Numba takes a fifth of a second; neither should hold up the exit.
    os._exit(status)
