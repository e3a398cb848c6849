"""Runs the command line tied to its parent: it stops when the parent closes its standard input.

The blocks of GNU Radio Companion run `python -m sparc_stream.cli.tied`, so that the command cannot outlive
GNU Radio.
"""

import os
import signal
import threading

from sparc_stream.cli import main

_STANDARD_INPUT = 0


def _stop_when_the_parent_does() -> None:
    while os.read(_STANDARD_INPUT, 64):  # a read returns nothing once the pipe has closed
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # This process inherits the signal mask of the GNU Radio thread that starts it, which blocks every signal.
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    threading.Thread(target=_stop_when_the_parent_does, daemon=True).start()
    main()
