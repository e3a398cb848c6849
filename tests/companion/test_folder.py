"""Finding the folder in which Companion looks for blocks."""

import subprocess

import pytest

from sparc_stream.companion.folder import user_folder
from tests.support.gnuradio import EXAMPLES
from tests.support.helpers import cli


@pytest.mark.parametrize("variable", ["GRC_HIER_PATH", "GR_STATE_PATH"])
def test_with_no_companion_to_ask_the_folder_follows_the_environment(home, monkeypatch, variable):
    monkeypatch.setenv("PATH", str(home))
    assert user_folder() == home / ".grc_gnuradio"
    (home / ".local/state/gnuradio").mkdir(parents=True)
    assert user_folder() == home / ".local/state/gnuradio"
    monkeypatch.setenv(variable, str(home / "mine"))
    assert user_folder() == home / "mine"


def test_the_folder_is_the_last_line_that_companions_interpreter_prints(home, monkeypatch):
    interpreter = home / "python"
    interpreter.write_text("#!/bin/sh\necho a warning\necho '~/blocks'\n")
    companion = home / "gnuradio-companion"
    companion.write_text(f"#!{interpreter}\n")
    interpreter.chmod(0o755)
    companion.chmod(0o755)
    monkeypatch.setenv("PATH", str(home))
    assert user_folder() == home / "blocks"


@pytest.mark.slow
def test_the_companion_that_is_installed_decides_the_folder(gnuradio, home, monkeypatch):
    (home / ".local/state/gnuradio").mkdir(parents=True)  # which only some versions read
    for variable in ("GR_STATE_PATH", "GRC_HIER_PATH"):
        monkeypatch.setenv(variable, str(home / variable))
        cli("companion")
        subprocess.run(["grcc", "-o", ".", EXAMPLES / "companion_udp.grc"], check=True)
    assert (home / "GRC_HIER_PATH/sparc_encoder.block.yml").exists()
