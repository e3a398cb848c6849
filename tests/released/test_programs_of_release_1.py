"""Programs that were written against the first release."""

import re
import subprocess
import sys

import pytest

from tests.support.helpers import cli
from tests.support.paths import FIXTURES

RELEASED = dict(
    re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", (FIXTURES / "examples-v1.md").read_text(), re.M | re.S)
)


@pytest.mark.parametrize("page", RELEASED)
@pytest.mark.slow
def test_the_first_releases_examples_run_unchanged(page, tmp_path):
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", RELEASED[page], re.M | re.S))
    assert "sparc_stream" in script
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_version_and_the_commands_old_path():
    old = subprocess.check_output([sys.executable, "-m", "sparc_stream.flowgraphs.cli", "--version"])
    assert old == cli("--version").stdout
    assert re.fullmatch(rb"sparc-stream \d+\.\d+\S*\n", old)
