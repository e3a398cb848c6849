"""Putting the blocks where Companion finds them."""

import json
import os
import sys
from pathlib import Path

from sparc_stream.base.files import write_text
from sparc_stream.companion.definitions import PACKAGE, definitions

_BUNDLE = Path(__file__).parent / "bundle"
_OF_EARLIER_RELEASES = f"{PACKAGE}.py", f"{PACKAGE}.json"


def install(folder: Path) -> None:
    """Write the definitions, and the package that GNU Radio's Python runs, which names this Python."""
    package = folder / PACKAGE
    package.mkdir(parents=True, exist_ok=True)
    for source in _BUNDLE.glob("*.py"):
        write_text(package / source.name, source.read_text(encoding="utf-8"))
    launch = {"python": sys.executable, "path": os.environ.get("PYTHONPATH", "")}
    write_text(package / "launch.json", json.dumps(launch))
    for block in definitions():
        text = json.dumps(block.as_yaml(folder), indent=2, ensure_ascii=False)  # JSON is YAML
        write_text(folder / f"{block.id}.block.yml", text + "\n")
    for name in _OF_EARLIER_RELEASES:
        (folder / name).unlink(missing_ok=True)
