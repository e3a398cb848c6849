"""A link's statistics as short phrases, such as "SNR 9.1 dB", for the commands' summaries and the viewers.

A "figure" is one named value, as in figures.py. A figure that is missing or None gets no phrase.
"""

import math
from collections.abc import Mapping
from typing import Any

_LEAST_NOTCHED_SHARE = 0.0005  # less of the band than this is not worth a mention
_RADIO_FORMATS = {
    "snr_db": "SNR {:z.1f} dB",
    "frequency_offset": "frequency offset {:+z.4%} of the signal rate",
    "frequency_offset_hz": "{:+z,.0f} Hz",
    "clock_error_ppm": "clock error {:+z.1f} ppm",
    "margin_db": "margin {:+z.1f} dB",
    "fastest_preset": "fastest preset for this link {}",
}


def radio_figures(figures: Mapping[str, Any]) -> list[str]:
    """Describe what a receiver has measured."""
    phrases = []
    for name, template in _RADIO_FORMATS.items():
        if figures.get(name) is not None:
            phrases.append(template.format(figures[name]))
    if figures.get("mirrored"):
        phrases.append("spectrum mirrored")
    notched_share = figures.get("notched_share")
    if notched_share is not None and notched_share >= _LEAST_NOTCHED_SHARE:
        phrases.append(f"{notched_share:.1%} of the band notched out")
    return phrases


def file_figures(figures: Mapping[str, Any]) -> list[str]:
    """Say how much has been received of a file that is sent with repair frames, which replace lost frames."""
    share = figures.get("share_received")
    if share is None:
        return []
    percent = math.floor(1000 * share) / 10  # rounded down, so that only a whole file reads 100%
    which = "the latest file" if figures.get("incomplete_streams") else "the file"
    return [f"{percent:g}% of {which} received"]


def code_figures(name: str | None, waveform: str | None, frames_by_code: Mapping[str, float]) -> list[str]:
    """Name the code and the waveform that a receiver has found the sender to use."""
    if not name:
        return []
    if len(frames_by_code) < 2:
        return [f"code {name} on {waveform}"]
    counts = " and ".join(f"{frames:,.0f} of {code}" for code, frames in frames_by_code.items())
    return [f"code {name} on {waveform} (in all, {counts})"]


def other_figures(message: Mapping[str, Any]) -> list[str]:
    """Describe a statistics message's code, its counters that are not zero, and each block's own figures."""
    phrases = code_figures(message["code_name"], message["waveform"], message["frames_by_code"])
    block_levels = {name for block in message["blocks"] for name in block["levels"]}
    for name, count in message["counters"].items():
        # `counters` also lists the blocks' levels, which are shown below under their blocks' names.
        is_block_level = name in block_levels and name not in message["recent_counters"]
        if count and not is_block_level:
            phrases.append(f"{name.replace('_', ' ')} {_count_text(count)}")
    for block in message["blocks"]:
        phrases += _block_figures(block)
    return phrases


def _block_figures(block: Mapping[str, Any]) -> list[str]:
    counts = {name: _count_text(count) for name, count in block["counts"].items()}
    levels = {name: f"{level:.4g}" for name, level in block["levels"].items()}
    texts = counts | levels | block["texts"]
    return [f"{block['name']}: {name} {text}" for name, text in texts.items()]


def _count_text(count: float) -> str:
    is_whole = count % 1 == 0
    return f"{count:,.0f}" if is_whole else f"{count:,.2f}"
