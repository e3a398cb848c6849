"""Finding GNU Radio. The scripts in this folder run under its own Python, and import nothing of ours."""

import functools
import os
import subprocess
from importlib.resources import files
from pathlib import Path

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
SCRIPTS = Path(__file__).parent
EXAMPLES = files("sparc_stream.flowgraphs")


@functools.cache
def installed():
    if not Path(PYTHON).exists():
        return False
    return subprocess.run([PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode == 0
