"""Installs the SPARC blocks into a folder that GNU Radio Companion reads, for `sparc-stream companion`."""

import json
import os
import sys
from pathlib import Path

from sparc_stream.base.files import write_text
from sparc_stream.companion.definitions import PACKAGE, definitions

_BUNDLE = Path(__file__).parent / "bundle"
_FILES_OF_EARLIER_RELEASES = (f"{PACKAGE}.py", f"{PACKAGE}.json")  # `install` removes these


def install(folder: Path) -> None:
    """Write the package that GNU Radio's Python imports, and a definition of each block for the editor."""
    _copy_bundle(folder / PACKAGE)
    for block in definitions():
        text = json.dumps(block.as_yaml(folder), indent=2, ensure_ascii=False)  # JSON is valid YAML
        write_text(folder / f"{block.id}.block.yml", text + "\n")
    for name in _FILES_OF_EARLIER_RELEASES:
        (folder / name).unlink(missing_ok=True)


def _copy_bundle(package: Path) -> None:
    package.mkdir(parents=True, exist_ok=True)
    for source in _BUNDLE.glob("*.py"):
        write_text(package / source.name, source.read_text(encoding="utf-8"))
    # The blocks read launch.json (in bundle/child.py), to run sparc-stream with the Python that is running
    # now.
    installation = {"python": sys.executable, "path": os.environ.get("PYTHONPATH", "")}
    write_text(package / "launch.json", json.dumps(installation))
