"""The SNR that a code needs, and what a link has to spare."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.theory.prediction import predicted_ser

SPARE_DB = 1.0  # that a preset must have left to be recommended, for the receiver's loss and the SNR's error

_LOWEST_DB, _HIGHEST_DB = -40.0, 60.0
_BISECTIONS = 10  # to 0.1 dB


class Need(NamedTuple):
    """The SNR for a frame error rate of 0.01. Unless it is measured, it is a bound that real frames miss."""

    snr_db: float
    basis: str  # "measurement", "state evolution" or "capacity"


class _Preset(NamedTuple):
    name: str
    code: CodeParameters
    signs: bool
    snr_db: float


@functools.cache
def _presets() -> list[_Preset]:
    """Those for Gaussian noise."""
    presets = []
    for name in preset_names():
        channel = parse_channel(preset_measurement(name).channel)
        if isinstance(channel, GaussianNoise) and channel.snr_db is not None:
            code = load_code(PRESETS / f"{name}.toml")
            presets.append(_Preset(name, code, channel.binary_input, channel.snr_db))
    return presets


def _measured_need(code: CodeParameters, signs: bool) -> float | None:
    return next((each.snr_db for each in _presets() if each.signs == signs and each.code == code), None)


@functools.lru_cache(64)
def need_of(code: CodeParameters, signs: bool = False) -> Need:
    """With `signs`, for a sender of the codeword's signs."""
    if (measured := _measured_need(code, signs)) is not None:
        return Need(measured, "measurement")

    def channel(snr_db: float) -> GaussianNoise:
        return (Bpsk if signs else Awgn)(10 ** (snr_db / 10))

    if code.outer:
        return Need(_least(lambda snr_db: channel(snr_db).capacity() > code.rate), "capacity")
    return Need(
        _least(lambda snr_db: predicted_ser(code, channel(snr_db)) * code.sections < 0.01), "state evolution"
    )


def _least(works: Callable[[float], bool]) -> float:
    low, high = _LOWEST_DB, _HIGHEST_DB
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if works(middle):
            high = middle
        else:
            low = middle
    return high


def margin_figures(code: CodeParameters | None, signs: bool, snr_db: float | None) -> dict[str, Any]:
    """For a link that is worth so high an SNR. Only a preset has a margin: its need has been measured."""
    if code is None or snr_db is None:
        return dict.fromkeys(("effective_snr_db", "needed_snr_db", "margin_db", "fastest_preset"))
    needed = _measured_need(code, signs)
    # The long presets are left out: their frames take a radio too long to be a choice for it.
    carried = [each for each in _presets() if each.name.startswith("r") and each.snr_db + SPARE_DB <= snr_db]
    fastest = max(carried, key=lambda each: (round(each.code.rate, 1), -each.snr_db), default=None)
    return {
        "effective_snr_db": snr_db,
        "needed_snr_db": needed,
        "margin_db": None if needed is None else snr_db - needed,
        "fastest_preset": fastest.name if fastest else None,
    }
