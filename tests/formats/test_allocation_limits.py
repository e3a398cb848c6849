"""Parameters and messages that ask for huge amounts of memory."""

import json
import subprocess
import sys

from sparc_stream import SparcCode


def test_limits_are_enforced_before_anything_large_is_allocated():
    script = """
import json, resource, psutil
from sparc_stream import InputError, SparcCode
from sparc_stream.formats.pmt import Cursor
room = psutil.Process().memory_info().vms + 2**26
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for attempt in [
    lambda: SparcCode(2**40, 4096, 1),
    lambda: SparcCode(2**20, 64, 1e-6),
    lambda: SparcCode(2**20, 64, 1, operator="gaussian"),
    lambda: SparcCode(2**20, 64, 0.4, coupling="1024,1000,1000,1,1"),
    lambda: SparcCode(2**20, 64, 1, coupling="1048576,1,1,1,1"),
    lambda: Cursor(bytes.fromhex("0a0bffffffff0100")).value(),
    lambda: Cursor(bytes.fromhex("08ffffffff") + bytes(2**22)).value(),
    lambda: Cursor(bytes([7]) * 2**22).value(),
]:
    try:
        attempt()
    except InputError as error:
        print(json.dumps(str(error)))
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout.splitlines()
    limits = ["2^26", "2^24 samples", "2^30", "2^28", "to 1024", "cut short", "262144", "200 deep"]
    for limit, line in zip(limits, lines, strict=True):
        assert limit in json.loads(line)
    assert SparcCode(2**20, 64, 1).length == 6 * 2**20
