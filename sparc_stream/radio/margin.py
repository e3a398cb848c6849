"""The SNR that a code needs, and what a link has to spare.

A preset's need has been measured. Any other code's need is a bound from theory. The receiver's figures, the
diagnosis of failed frames and the choice of a peak limit all use the need.

A link's *equivalent* SNR is that of a flat, steady channel which would suit the decoder as well. Its
*effective* SNR is the lower of the measured and the equivalent SNR. The *margin* is the effective SNR less
the need.

A *preset* is one of the built-in codes. The argument `signs` says that only the codeword's signs are sent.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.theory.prediction import predicted_ser

NO_MARGIN = dict.fromkeys(("effective_snr_db", "needed_snr_db", "margin_db", "fastest_preset"))
# The margin that a preset must have to be recommended. It covers the receiver's loss and the SNR's error.
SPARE_DB = 1.0

# A link is uneven if echoes or pulses cost it more than this. Their cost to another code is then less sure.
_UNEVEN_DB = 3.0
_UNEVEN_SPARE_DB = 3.0  # the margin that a faster preset must have on an uneven link
_FRAME_ERROR_RATE = 0.01
_LOWEST_DB, _HIGHEST_DB = -40.0, 60.0
_BISECTIONS = 10  # these narrow the range of 100 dB to 0.1 dB


class Need(NamedTuple):
    """The SNR for a frame error rate of 0.01. A need from theory is a bound, and real frames need more."""

    snr_db: float
    basis: str  # "measurement", "state evolution" or "capacity"


class _Preset(NamedTuple):
    name: str
    code: CodeParameters
    signs: bool
    snr_db: float  # the measured need


@functools.cache
def _presets() -> list[_Preset]:
    """The presets that were measured in Gaussian noise."""
    presets = []
    for name in preset_names():
        channel = parse_channel(preset_measurement(name).channel)
        if isinstance(channel, GaussianNoise) and channel.snr_db is not None:
            code = load_code(PRESETS / f"{name}.toml")
            presets.append(_Preset(name, code, channel.binary_input, channel.snr_db))
    return presets


def _measured_need(code: CodeParameters, signs: bool) -> float | None:
    signs = code._sends_signs(signs)
    for preset in _presets():
        if preset.signs == signs and preset.code == code:
            return preset.snr_db
    return None


@functools.lru_cache(64)
def need_of(code: CodeParameters, signs: bool = False) -> Need:
    """The SNR that a code needs."""
    if (measured := _measured_need(code, signs)) is not None:
        return Need(measured, "measurement")
    channel_type = Bpsk if code._sends_signs(signs) else Awgn

    def is_below_capacity(snr: float) -> bool:
        return code.rate < channel_type(snr).capacity()

    def decodes_in_theory(snr: float) -> bool:
        # The section error rate times the number of sections bounds the frame error rate.
        return predicted_ser(code, channel_type(snr)) * code.sections < _FRAME_ERROR_RATE

    if code._has_theory:
        return Need(_least_snr_db(decodes_in_theory), "state evolution")
    return Need(_least_snr_db(is_below_capacity), "capacity")


def _least_snr_db(works: Callable[[float], bool]) -> float:
    """Bisect for the threshold of `works`, which takes an SNR as a ratio."""
    low, high = _LOWEST_DB, _HIGHEST_DB
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if works(10 ** (middle / 10)):
            high = middle
        else:
            low = middle
    return high


def _fastest_preset(code: CodeParameters, snr_db: float, effective_db: float) -> str | None:
    """The fastest preset that a link, which is now using `code`, would carry with some SNR to spare."""
    uneven = snr_db - effective_db > _UNEVEN_DB

    def is_carried(preset: _Preset) -> bool:
        spare_db = _UNEVEN_SPARE_DB if uneven and preset.code.rate > code.rate else SPARE_DB
        return preset.snr_db + spare_db <= effective_db

    # Only the "r" presets are offered. The long presets' frames take too long to send by radio.
    carried = [each for each in _presets() if each.name.startswith("r") and is_carried(each)]
    # Of presets with about the same rate, the one that needs the least SNR wins.
    fastest = max(carried, key=lambda each: (round(each.code.rate, 1), -each.snr_db), default=None)
    return fastest.name if fastest else None


def margin_figures(code: CodeParameters, signs: bool, snr_db: float, equivalent_db: float) -> dict[str, Any]:
    """The figures that compare a link's SNR with the code's need. `equivalent_db` is the equivalent SNR.

    Only a preset has a margin, since only its need has been measured.
    """
    effective_db = min(snr_db, equivalent_db)
    needed_db = _measured_need(code, signs)
    return {
        "effective_snr_db": effective_db,
        "needed_snr_db": needed_db,
        "margin_db": None if needed_db is None else effective_db - needed_db,
        "fastest_preset": None if code._sends_signs(signs) else _fastest_preset(code, snr_db, effective_db),
    }
