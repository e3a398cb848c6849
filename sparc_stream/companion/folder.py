"""Finds the folder in which GNU Radio Companion looks for a user's own blocks.

`sparc-stream companion` installs the blocks there unless it is given `--folder`. GNU Radio has its own
Python, so the question is put to the interpreter that Companion's script names on its first line.
"""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

_PRINT_THE_FOLDER = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(Config(version=gr.version(), prefs=gr.prefs()).hier_block_lib_dir)
"""
_SECONDS_TO_ANSWER = 60
_LONGEST_SHEBANG_BYTES = 1000


def user_folder() -> Path:
    """Ask the installed Companion, since the folder differs between versions. Guess only if that fails."""
    return _ask_companion() or _guess_folder()


def _ask_companion() -> Path | None:
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        return None
    try:
        python = _interpreter_of(program)
        if python is None:
            return None
        answer = subprocess.run(
            [*python, "-c", _PRINT_THE_FOLDER],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_SECONDS_TO_ANSWER,
        )
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    lines = os.fsdecode(answer.stdout).splitlines()  # GNU Radio may print other lines first
    if not lines or not lines[-1]:
        return None
    return Path(lines[-1]).expanduser()


def _interpreter_of(program: str) -> list[str] | None:
    """Return the command on a script's "#!" line, or None if the program is not a script."""
    with open(program, "rb") as script:
        first_line = os.fsdecode(script.readline(_LONGEST_SHEBANG_BYTES))
    if not first_line.startswith("#!"):
        return None
    return shlex.split(first_line.removeprefix("#!"))


def _guess_folder() -> Path:
    """Follow GNU Radio's own rules for the folder.

    From 3.10.11 on, GNU Radio uses GR_STATE_PATH or the XDG state folder. Earlier versions use
    ~/.grc_gnuradio. GRC_HIER_PATH overrules both.
    """
    for variable in ("GRC_HIER_PATH", "GR_STATE_PATH"):
        if os.environ.get(variable):
            return Path(os.environ[variable]).expanduser()
    state_home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    if (state_home / "gnuradio").is_dir():
        return state_home / "gnuradio"
    return Path.home() / ".grc_gnuradio"
