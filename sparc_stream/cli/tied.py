"""The command, as the child of a program that holds its standard input open for as long as it should run."""

import os
import signal
import threading

from sparc_stream.cli import main


def _stop_when_the_parent_does() -> None:
    while os.read(0, 64):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    signal.pthread_sigmask(signal.SIG_SETMASK, [])  # the GNU Radio thread that starts us blocks every signal
    threading.Thread(target=_stop_when_the_parent_does, daemon=True).start()
    main()
