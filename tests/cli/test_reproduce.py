"""`sparc-stream reproduce`"""

import json

import numpy as np
import pytest

from tests.support.helpers import cli_json


@pytest.mark.slow
def test_reproduce_draws_figures(tmp_path):
    written = cli_json("reproduce", "potentials", "wave", "--out", tmp_path / "figures")
    assert list(written) == ["potentials", "wave"]
    assert all((tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in written)
    wave = json.loads((tmp_path / "figures" / "wave.json").read_text())
    cleared = np.argmax(np.array(wave["measured"]) < 0.01, axis=0)
    assert cleared[2] < cleared[10] < cleared[18] < cleared[26]
