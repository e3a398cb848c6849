"""Finding and running the manual's examples."""

import os
import re
import subprocess
import sys
from pathlib import Path


def examples(page, language):
    """The text of each of the page's fenced blocks that is marked with the language."""
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def run_example(command, folder):
    """Run a command in the folder, with this environment's `sparc-stream` and `python` on its path."""
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
