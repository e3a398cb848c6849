"""Installing the blocks for Companion."""

import json

from sparc_stream.codes.file import preset_names
from tests.support.helpers import cli


def test_installing_replaces_an_earlier_release_and_lists_the_presets(home):
    (home / "sparc_stream_companion.py").write_text("raise SystemExit")
    cli("companion", "--folder", home)
    assert not (home / "sparc_stream_companion.py").exists()
    code, *_ = json.loads((home / "sparc_pdu_decoder.block.yml").read_text())["parameters"]
    assert sorted(code["options"]) == sorted(["any", *preset_names()])
