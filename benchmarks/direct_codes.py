"""The figures of the direct presets: against their targets, and against 5G NR's LDPC codes."""

from collections.abc import Iterator

from benchmarks.measure import Row
from benchmarks.outer_codes import fer_row, soft_result_row, wrong_frames
from sparc_stream import design_code, parse_channel
from sparc_stream.codes.file import preset_measurement

# For each preset, the channel on which it must have no floor, and one on which many of its frames fail.
_CHANNELS = {
    "bpsk-r0.5": ("bpsk:2dB", "bpsk:0.5dB"),
    "bec-0.1": ("bec:0.07", "bec:0.11"),
    "bsc-0.1": ("bsc:0.07", "bsc:0.106"),
    "z-0.1": ("z:0.07", "z:0.115"),
}


def direct_presets() -> Iterator[Row]:
    yield fer_row("bpsk-r0.5", "bpsk:1dB", "gamp")
    for name, (easy, hard) in _CHANNELS.items():
        yield fer_row(name, preset_measurement(name).channel, "gamp")
        wrong, flagged, _ = wrong_frames(name, easy, 50_000, "gamp")
        yield Row(f"Wrong frames in 50,000 of `{name}` on `{easy}`", wrong, at_most=5)
        yield Row("Those flagged as converged", flagged, at_most=0)
        yield soft_result_row(name, hard, "gamp", 1000)


def direct_designs() -> Iterator[Row]:
    for text, length in [("bec:0.1", 4700), ("bsc:0.1", None)]:
        found = design_code(parse_channel(text), max_length=length, operator=None)
        detail = f"{found.share_of_capacity:.1%} of capacity; floor: {found.floor}"
        yield Row(f"Designed rate on `{text}` in {found.code.length} samples", found.code.rate, detail=detail)
