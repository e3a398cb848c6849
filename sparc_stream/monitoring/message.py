"""The statistics message, which docs/monitoring.md describes, and the check that it passes on arrival."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparc_stream.errors import InputError

VERSION = 1
MAX_BYTES = 2**20
LARGEST_NUMBER = 1e30
_LEAST_NOTCHED = 0.0005  # of the band, that is worth a mention

KINDS = ("reference", "pattern", "blind")  # of SER, best first
KIND_LABELS = {
    "reference": "measured against the reference branch",
    "pattern": "measured against the test pattern",
    "blind": "estimated blind",
}

# These may be negative.
RADIO_FIGURES = (
    "snr_db",
    "frequency_offset",
    "frequency_offset_hz",
    "clock_error_ppm",
    "effective_snr_db",
    "needed_snr_db",
    "margin_db",
)
SPECTRUM = "spectrum_db", "spectrum_removed"  # lists, from the lowest frequency to the highest

Message = dict[str, Any]


@dataclass(frozen=True)
class _Each:
    """An object whose values all have one shape."""

    shape: Any


@dataclass(frozen=True)
class _Later:
    """A field that the first release did not send, and what stands in for it."""

    shape: Any
    default: Any


_COUNTS = "frames", "frame_errors", "section_errors", "bit_errors", "unconverged"
_SCORE = {
    **dict.fromkeys(_COUNTS, float),
    **dict.fromkeys(("mean_iterations", "ser", "fer", "ber"), float | None),
    **{f"{rate}_interval": (float, float) for rate in ("ser", "fer", "ber")},
}
_SHAPE = {
    "link": str,
    "run": str,
    "number": float,
    "state": str,
    "seconds": float,
    "code": str,
    "code_name": _Later(str, ""),
    "waveform": _Later(str, ""),
    "frames_by_code": _Later(_Each(float), {}),
    "channel": str,
    "predicted_ser": float | None,
    "errors": _Each({"total": _SCORE, "window": _SCORE}),
    "frames": float,
    "frames_per_second": float,
    "info_bits_per_second": float,
    "mean_iterations": float | None,
    "latency_seconds": float | None,
    "locked": bool | None,
    "noise_variance": float | None,
    **dict.fromkeys(RADIO_FIGURES, float | None),
    "mirrored": bool | None,
    "fastest_preset": str | None,
    "notched_share": float | None,
    "signal_rate": float | None,
    "share_received": float | None,
    **dict.fromkeys(SPECTRUM, _Later([float], [])),
    "failure_cause": str | None,
    "shortfall": str | None,
    "overflow": str,
    "counters": _Each(float),
    "recent_counters": _Later(_Each(float), {}),
    "overdue": bool | None,
    "branches": _Later(float, 1),
    "warning": str,
    "blocks": [
        {
            "name": str,
            "fed_by": [str],
            "frames": float,
            "load": float,
            "backlog": float,
            "levels": _Later(_Each(float), {}),
            "counts": _Later(_Each(float), {}),
            "texts": _Later(_Each(str), {}),
        }
    ],
}


def parse_message(raw: bytes) -> Message:
    """The known fields of a message, with nothing unprintable left in its text."""
    try:
        message = json.loads(raw)
    except (ValueError, RecursionError):
        raise InputError("a statistics message is not JSON") from None
    if not isinstance(message, dict) or message.get("version") != VERSION:
        raise InputError(f"a statistics message is not an object of version {VERSION}")
    checked = {"version": VERSION} | _checked(message, _SHAPE, "message")
    checked["errors"] = {kind: checked["errors"][kind] for kind in KINDS if kind in checked["errors"]}
    for score in (score for spans in checked["errors"].values() for score in spans.values()):
        if score["frames"] and None in score.values():
            raise InputError("a statistics message has frames and no rates")
    if checked["snr_db"] is None and checked["noise_variance"]:  # from a release that sent only the latter
        checked["snr_db"] = -10 * math.log10(checked["noise_variance"])
    return checked


def printable(text: str) -> str:
    """Control characters could drive a terminal, and lone surrogates cannot be encoded."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text[:400])


def _checked(value: Any, shape: Any, path: str) -> Any:
    match shape, value:
        case _Later(inner, default), _:
            return _checked(default if value is None else value, inner, path)
        case dict(), dict():
            return {key: _checked(value.get(key), inner, f"{path}.{key}") for key, inner in shape.items()}
        case _Each(inner), dict():
            return {printable(key): _checked(item, inner, f"{path}.*") for key, item in value.items()}
        case tuple(), list() if len(value) == len(shape):
            return [_checked(item, inner, path) for item, inner in zip(value, shape, strict=True)]
        case list([inner]), list():
            return [_checked(item, inner, path) for item in value]
        case dict() | _Each() | tuple() | list(), _:
            pass
        case _, bool() | None if isinstance(value, shape):
            return value
        case _, str() if isinstance("", shape):
            return printable(value)
        case _, int() | float() if isinstance(0.0, shape) and not isinstance(value, bool):
            if abs(value) < LARGEST_NUMBER and (
                value >= 0 or path.endswith((*RADIO_FIGURES, "levels.*", "spectrum_db"))
            ):
                return value
    raise InputError(f"{path} is missing or has the wrong type")


def best_kind(message: Message) -> str | None:
    """The most direct kind of SER that a link has."""
    return next(iter(message["errors"]), None)


def radio_figures(figures: Mapping[str, Any]) -> list[str]:
    """What a receiver has measured, for people."""
    texts = {
        "snr_db": "SNR {:z.1f} dB",
        "frequency_offset": "frequency offset {:+z.4%} of the signal rate",
        "frequency_offset_hz": "{:+z,.0f} Hz",
        "clock_error_ppm": "clock error {:+z.1f} ppm",
        "margin_db": "margin {:+z.1f} dB",
        "fastest_preset": "fastest preset for this link {}",
    }
    shown = [text.format(figures[name]) for name, text in texts.items() if figures.get(name) is not None]
    if figures.get("mirrored"):
        shown.append("spectrum mirrored")
    if (figures.get("notched_share") or 0) >= _LEAST_NOTCHED:
        shown.append(f"{figures['notched_share']:.1%} of the band notched out")
    return shown


def file_figures(figures: Mapping[str, Any]) -> list[str]:
    """How much of a file with repair frames has come, for people. Only a whole one is 100%."""
    share = figures.get("share_received")
    if share is None:
        return []
    which = "the latest file" if figures.get("incomplete_streams") else "the file"
    return [f"{math.floor(1000 * share) / 10:g}% of {which} received"]


def without_spectrum(statistics: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in statistics.items() if name not in SPECTRUM}


def code_figures(name: str | None, waveform: str | None, frames_by_code: Mapping[str, float]) -> list[str]:
    """What a receiver has found the sender to use, for people."""
    if not name:
        return []
    if len(frames_by_code) < 2:
        return [f"code {name} on {waveform}"]
    counts = " and ".join(f"{count:,.0f} of {each}" for each, count in frames_by_code.items())
    return [f"code {name} on {waveform} (in all, {counts})"]


def other_figures(view: Message) -> list[str]:
    """The link's counters that are not zero, and each block's own figures, for people."""
    levels = {name for block in view["blocks"] for name in block["levels"]}
    shown = code_figures(view["code_name"], view["waveform"], view["frames_by_code"])
    shown += [
        f"{name.replace('_', ' ')} {_count_text(count)}"
        for name, count in view["counters"].items()
        if count and (name in view["recent_counters"] or name not in levels)
    ]
    for block in view["blocks"]:
        own = {
            **{name: _count_text(count) for name, count in block["counts"].items()},
            **{name: f"{level:.4g}" for name, level in block["levels"].items()},
            **block["texts"],
        }
        shown += [f"{block['name']}: {name} {text}" for name, text in own.items()]
    return shown


def _count_text(count: float) -> str:
    return f"{count:,.0f}" if count % 1 == 0 else f"{count:,.2f}"
