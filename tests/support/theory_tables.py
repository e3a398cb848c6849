"""The tables of reference values for the theory, in tests/data."""

import csv

from sparc_stream import parse_channel
from tests.support.paths import FIXTURES


def reference_rows(name):
    with (FIXTURES / name).open() as file:
        return list(csv.DictReader(file))


def channel_of(row):
    if row["channel"] in ("awgn", "bpsk"):
        return parse_channel(f"{row['channel']}:snr={row['parameter']}")
    return parse_channel(f"{row['channel']}:{row['parameter']}")


def row_label(row):
    return ",".join(row.values())
