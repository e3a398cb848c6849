"""Fixtures that install the Companion blocks, and run flowgraphs under GNU Radio's own Python."""

import json
import os
import subprocess
from types import SimpleNamespace

import pytest

from tests.support.gnuradio import EXAMPLES, PYTHON, SCRIPTS, installed
from tests.support.helpers import cli, needs

# What every script begins with. `companion` is tests/support/gnuradio/companion.py.
PRELUDE = """
import os, signal
import numpy as np, pmt
from gnuradio import blocks, channels, gr, pdu
import sparc_stream_companion as sparc
from companion import *
top = gr.top_block()
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home and working directory, with no variable set that tells Companion where to look."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("XDG_STATE_HOME", "GRC_HIER_PATH", "GR_STATE_PATH", "GRC_BLOCKS_PATH"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.fixture
def gnuradio(home):
    needs(installed(), f"GNU Radio for {PYTHON}: apt install gnuradio, or set GNURADIO_PYTHON")


@pytest.fixture
def flowgraph(gnuradio, home):
    """A function that runs a script. Its result has the `stderr`, and what the script passed to `answer`."""
    cli("companion", "--folder", home)

    def run(script, status=0, **variables):
        environment = os.environ | {"PYTHONPATH": str(SCRIPTS)} | variables
        done = subprocess.run(
            [PYTHON, "-c", PRELUDE + script], env=environment, capture_output=True, text=True, timeout=110
        )
        assert done.returncode == status, done.stderr
        answer_file = home / "answer.json"
        answers = json.loads(answer_file.read_text()) if answer_file.exists() else {}
        return SimpleNamespace(**answers, stderr=done.stderr)

    return run


@pytest.fixture
def example(gnuradio):
    """A function that compiles an example with `grcc`, and returns the command that runs it."""
    cli("companion")

    def compiled(name):
        subprocess.run(["grcc", "-o", ".", EXAMPLES / f"companion_{name}.grc"], check=True)
        return [PYTHON, f"sparc_{name}.py"]

    return compiled
