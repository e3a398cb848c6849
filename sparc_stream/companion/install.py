"""Putting the blocks where Companion finds them."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from sparc_stream.base.files import write_text

_MODULE = "sparc_stream_companion"
_SHARED: list[dict[str, Any]] = [
    {"id": "code", "label": "Code", "dtype": "string", "default": ""},
    {
        "id": "waveform",
        "label": "Waveform",
        "dtype": "enum",
        "default": "ofdm",
        "options": ["ofdm", "pilots", "plain"],
    },
    {
        "id": "channel",
        "label": "Send",
        "dtype": "enum",
        "default": "awgn",
        "options": ["awgn", "bpsk"],
        "option_labels": ["The codeword", "Its signs"],
    },
    {"id": "options", "label": "More options", "dtype": "string", "default": "", "hide": "part"},
]
_SOFT = {
    "id": "soft",
    "label": "Output",
    "dtype": "enum",
    "default": "False",
    "options": ["False", "True"],
    "option_labels": ["Bytes", "LLRs of their bits"],
    "option_attributes": {"type": ["byte", "float"]},
}
_HELP = """Runs `sparc-stream {command}` while the flowgraph runs. Its messages appear in the console.

Code is a preset's name or the path of a code file; leave it empty for the default code.
Both ends need the same Code, Waveform and Send.
More options are any of `sparc-stream {command} --help`, such as {example}."""


def user_folder() -> Path:
    """Companion reads the first from 3.10.11 on, if it exists, and otherwise the second."""
    newer = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
    return newer if newer.is_dir() else Path.home() / ".grc_gnuradio"


def install(folder: Path) -> list[Path]:
    """Write the two definitions, and the module that GNU Radio's Python runs. They name this Python."""
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    launch = {"python": sys.executable, "path": os.environ.get("PYTHONPATH", "")}
    texts = {
        f"{_MODULE}.py": (Path(__file__).parent / "gnuradio_blocks.py").read_text(encoding="utf-8"),
        f"{_MODULE}.json": json.dumps(launch),
        "sparc_encoder.block.yml": _definition(folder, "Encoder", "byte", "complex", [], "--tail 262144"),
        "sparc_decoder.block.yml": _definition(
            folder, "Decoder", "complex", "${soft.type}", [_SOFT], "--dashboard 8000"
        ),
    }
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]


def _definition(
    folder: Path, name: str, takes: str, gives: str, more: list[dict[str, Any]], example: str
) -> str:
    arguments = "${code}, '${waveform}', '${channel}', ${options}" + ", ${soft}" * bool(more)
    block = {
        "id": f"sparc_{name.lower()}",
        "label": f"SPARC {name}",
        "category": "[SPARC]",
        "flags": ["python"],
        "parameters": _SHARED + more,
        "inputs": [{"domain": "stream", "dtype": takes}],
        "outputs": [{"domain": "stream", "dtype": gives}],
        "templates": {
            "imports": f"import sys; sys.path.append({str(folder)!r}); import {_MODULE}",
            "make": f"{_MODULE}.{name}({arguments})",
        },
        "documentation": _HELP.format(command=name.lower()[:-1], example=example),
        "file_format": 1,
    }
    return json.dumps(block, indent=2, ensure_ascii=False) + "\n"  # JSON is YAML
