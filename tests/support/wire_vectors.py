"""Messages that were captured from GNU Radio 3.10.5.1."""

import json

from tests.support.paths import FIXTURES

VECTORS = json.loads((FIXTURES / "wire-vectors.json").read_text())
STREAMS = [(case, message) for case in VECTORS["stream"] for message in case["messages"]]
