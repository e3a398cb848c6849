"""The error rates of the direct presets, and the rates that `design_code` finds for binary channels.

A direct code sends the bits of its outer code as they are, with no matrix. See docs/explanation/codes.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.measure import Row
from benchmarks.outer_codes import error_floor_rows, fer_row, soft_result_row
from sparc_stream import design_code, parse_channel
from sparc_stream.codes.file import preset_measurement


@dataclass(frozen=True)
class _Case:
    preset: str
    easy_channel: str  # on which the preset must show no error floor
    hard_channel: str  # on which many of its frames fail


_CASES = [
    _Case("bpsk-r0.5", easy_channel="bpsk:2dB", hard_channel="bpsk:0.5dB"),
    _Case("bec-0.1", easy_channel="bec:0.07", hard_channel="bec:0.11"),
    _Case("bsc-0.1", easy_channel="bsc:0.07", hard_channel="bsc:0.106"),
    _Case("z-0.1", easy_channel="z:0.07", hard_channel="z:0.115"),
]


def direct_presets() -> Iterator[Row]:
    """Measure each direct preset's FER on its own channel, its error floor, and its soft results."""
    yield fer_row("bpsk-r0.5", "bpsk:1dB", "gamp")
    for case in _CASES:
        yield fer_row(case.preset, preset_measurement(case.preset).channel, "gamp")
        yield from error_floor_rows(
            case.preset, case.easy_channel, "gamp", where=f"on `{case.easy_channel}`", most_wrong=5
        )
        yield soft_result_row(case.preset, case.hard_channel, "gamp", frames=1000)


def direct_designs() -> Iterator[Row]:
    """Design codes for two binary channels, with the kind of code left open, and report their rates."""
    for channel_text, max_length in [("bec:0.1", 4700), ("bsc:0.1", None)]:
        design = design_code(parse_channel(channel_text), max_length=max_length, operator=None)
        yield Row(
            f"Designed rate on `{channel_text}` in {design.code.length} samples",
            design.code.rate,
            detail=f"{design.share_of_capacity:.1%} of capacity; floor: {design.floor}",
        )
