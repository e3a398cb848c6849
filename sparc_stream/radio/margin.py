"""The SNR that a code needs, and what a link has to spare."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.theory.prediction import predicted_ser

NO_MARGIN = dict.fromkeys(("effective_snr_db", "needed_snr_db", "margin_db", "fastest_preset"))
SPARE_DB = 1.0  # that a preset must have left to be recommended, for the receiver's loss and the SNR's error

# If echoes or pulses cost a link more than this, their cost to another code is less sure.
_UNEVEN_DB = 3.0
_UNEVEN_SPARE_DB = 3.0  # that a faster preset must then have left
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
    signs = code._sends_signs(signs)
    return next((each.snr_db for each in _presets() if each.signs == signs and each.code == code), None)


@functools.lru_cache(64)
def need_of(code: CodeParameters, signs: bool = False) -> Need:
    """With `signs`, for a sender of the codeword's signs."""
    if (measured := _measured_need(code, signs)) is not None:
        return Need(measured, "measurement")

    def channel(snr_db: float) -> GaussianNoise:
        return (Bpsk if code._sends_signs(signs) else Awgn)(10 ** (snr_db / 10))

    if not code._has_theory:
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


def _fastest_preset(code: CodeParameters, snr_db: float, effective_db: float) -> str | None:
    uneven = snr_db - effective_db > _UNEVEN_DB

    def is_carried(preset: _Preset) -> bool:
        spare_db = _UNEVEN_SPARE_DB if uneven and preset.code.rate > code.rate else SPARE_DB
        return preset.snr_db + spare_db <= effective_db

    # The long presets are left out: their frames take a radio too long to be a choice for it.
    carried = [each for each in _presets() if each.name.startswith("r") and is_carried(each)]
    fastest = max(carried, key=lambda each: (round(each.code.rate, 1), -each.snr_db), default=None)
    return fastest.name if fastest else None


def margin_figures(code: CodeParameters, signs: bool, snr_db: float, worth_db: float) -> dict[str, Any]:
    """For a link with that SNR, which does as well as a flat, steady one at `worth_db`.

    Only a preset has a margin, since its need has been measured.
    """
    effective_db = min(snr_db, worth_db)
    needed_db = _measured_need(code, signs)
    return {
        "effective_snr_db": effective_db,
        "needed_snr_db": needed_db,
        "margin_db": None if needed_db is None else effective_db - needed_db,
        "fastest_preset": None if code._sends_signs(signs) else _fastest_preset(code, snr_db, effective_db),
    }
