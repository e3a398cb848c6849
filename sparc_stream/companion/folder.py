"""The folder in which Companion looks for a user's own blocks."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

_QUESTION = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(Config(version=gr.version(), prefs=gr.prefs()).hier_block_lib_dir)
"""
_SECONDS_TO_ANSWER = 60


def user_folder() -> Path:
    """It differs between GNU Radio's versions, so the one that is installed is asked."""
    return _from_companion() or _likeliest()


def _from_companion() -> Path | None:
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        return None
    try:
        with open(program, "rb") as script:
            first_line = os.fsdecode(script.readline(1000))
        if not first_line.startswith("#!"):
            return None
        python = shlex.split(first_line.removeprefix("#!"))
        answer = subprocess.run(
            [*python, "-c", _QUESTION],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_SECONDS_TO_ANSWER,
        )
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    lines = os.fsdecode(answer.stdout).splitlines()
    return Path(lines[-1]).expanduser() if lines and lines[-1] else None


def _likeliest() -> Path:
    """GR_STATE_PATH and the folder for state are read from 3.10.11 on, and ~/.grc_gnuradio before."""
    if named := os.environ.get("GRC_HIER_PATH") or os.environ.get("GR_STATE_PATH"):
        return Path(named).expanduser()
    newer = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
    return newer if newer.is_dir() else Path.home() / ".grc_gnuradio"
