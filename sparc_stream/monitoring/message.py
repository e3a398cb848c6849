"""The vocabulary of the statistics message, the JSON object that a monitor publishes about a link.

reporter.py writes the message, schema.py checks it on arrival, and docs/reference/statistics.md describes its
fields.
"""

from collections.abc import Mapping
from typing import Any

VERSION = 1
MAX_BYTES = 2**20
LARGEST_NUMBER = 1e30  # every number in a message is smaller than this in magnitude

# A "kind" is a way of knowing a link's error rates. The most direct kind comes first.
#   reference: by comparison with the symbols that were sent
#   pattern: by comparison with a seeded test pattern, which the receiver regenerates
#   blind: by the decoder's own estimate, from its posteriors
KINDS = ("reference", "pattern", "blind")
KIND_LABELS = {
    "reference": "measured against the reference branch",
    "pattern": "measured against the test pattern",
    "blind": "estimated blind",
}

# The fields that a radio receiver measures and that may be negative.
RADIO_FIGURES = (
    "snr_db",
    "frequency_offset",
    "frequency_offset_hz",
    "clock_error_ppm",
    "effective_snr_db",
    "needed_snr_db",
    "margin_db",
)
# The fields that are lists with a value for each frequency bin, from the lowest frequency to the highest: the
# received spectrum, and the share of the time for which the interference filter removed the bin.
SPECTRUM = ("spectrum_db", "spectrum_removed")

Message = dict[str, Any]
View = dict[str, Any]  # a message, with the fields that `Board.links` adds for viewers, such as `health`


def best_kind(message: Message) -> str | None:
    """The most direct kind of error rate that a parsed message has, or None if it has none."""
    return next(iter(message["errors"]), None)


def without_spectrum(statistics: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in statistics.items() if name not in SPECTRUM}
