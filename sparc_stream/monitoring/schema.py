"""The check that a statistics message passes on arrival, since any program may have sent it.

The classes declare the message's fields to msgspec. A field that has a default may be missing or null.
Unknown fields are dropped, so that later releases can add fields.

Only viewers import this module. A link that just publishes its statistics does not load msgspec.
"""

import json
import math
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from sparc_stream.errors import InputError
from sparc_stream.monitoring.message import KINDS, LARGEST_NUMBER, VERSION, Message

_LONGEST_TEXT = 400  # characters; the rest is cut off

# `int` is listed beside `float` so that a count stays a whole number. The bounds also refuse NaN.
_Signed = int | Annotated[float, Meta(gt=-LARGEST_NUMBER, lt=LARGEST_NUMBER)]
_NonNegative = Annotated[int, Meta(ge=0)] | Annotated[float, Meta(ge=0, lt=LARGEST_NUMBER)]
_Interval = Annotated[list[_NonNegative], Meta(min_length=2, max_length=2)]


class _Score(Struct, kw_only=True):
    frames: _NonNegative
    frame_errors: _NonNegative
    section_errors: _NonNegative
    bit_errors: _NonNegative
    unconverged: _NonNegative
    mean_iterations: _NonNegative | None = None
    ser: _NonNegative | None = None
    fer: _NonNegative | None = None
    ber: _NonNegative | None = None
    ser_interval: _Interval
    fer_interval: _Interval
    ber_interval: _Interval


class _Scores(Struct):
    total: _Score
    window: _Score


class _Block(Struct):
    name: str
    fed_by: list[str]
    frames: _NonNegative
    load: _NonNegative
    backlog: _NonNegative
    levels: dict[str, _Signed] | None = None
    counts: dict[str, _NonNegative] | None = None
    texts: dict[str, str] | None = None

    def __post_init__(self) -> None:
        """Fill in the fields that the first release did not send."""
        self.levels = self.levels or {}
        self.counts = self.counts or {}
        self.texts = self.texts or {}


class _Message(Struct, kw_only=True):
    link: str
    run: str
    number: _NonNegative
    state: str
    seconds: _NonNegative
    code: str
    code_name: str | None = None
    waveform: str | None = None
    frames_by_code: dict[str, _NonNegative] | None = None
    channel: str
    predicted_ser: _NonNegative | None = None
    errors: dict[str, _Scores]  # by the way in which the errors are known: one of `KINDS`
    frames: _NonNegative
    frames_per_second: _NonNegative
    info_bits_per_second: _NonNegative
    mean_iterations: _NonNegative | None = None
    latency_seconds: _NonNegative | None = None
    locked: bool | None = None
    noise_variance: _NonNegative | None = None
    snr_db: _Signed | None = None
    frequency_offset: _Signed | None = None
    frequency_offset_hz: _Signed | None = None
    clock_error_ppm: _Signed | None = None
    effective_snr_db: _Signed | None = None
    needed_snr_db: _Signed | None = None
    margin_db: _Signed | None = None
    mirrored: bool | None = None
    fastest_preset: str | None = None
    notched_share: _NonNegative | None = None
    signal_rate: _NonNegative | None = None
    share_received: _NonNegative | None = None
    spectrum_db: list[_Signed] | None = None
    spectrum_removed: list[_NonNegative] | None = None
    failure_cause: str | None = None
    shortfall: str | None = None
    overflow: str
    counters: dict[str, _NonNegative]
    recent_counters: dict[str, _NonNegative] | None = None
    overdue: bool | None = None
    branches: _NonNegative | None = None
    warning: str
    blocks: list[_Block]

    def __post_init__(self) -> None:
        """Fill in the fields that the first release did not send."""
        self.code_name = self.code_name or ""
        self.waveform = self.waveform or ""
        self.frames_by_code = self.frames_by_code or {}
        self.spectrum_db = self.spectrum_db or []
        self.spectrum_removed = self.spectrum_removed or []
        self.recent_counters = self.recent_counters or {}
        if self.branches is None:
            self.branches = 1
        if self.snr_db is None and self.noise_variance:
            self.snr_db = -10 * math.log10(self.noise_variance)  # against a signal of unit power


def parse_message(raw: bytes) -> Message:
    """Return the known fields of a message, with all text made printable, or raise InputError."""
    try:
        # Python's JSON parser is used because msgspec's refuses a whole message over one lone surrogate.
        fields = _sanitised(json.loads(raw))
    except (ValueError, RecursionError):
        raise InputError("a statistics message is not JSON") from None
    if not isinstance(fields, dict) or fields.get("version") != VERSION:
        raise InputError(f"a statistics message is not an object of version {VERSION}")
    try:
        message = msgspec.convert(fields, _Message)
    except msgspec.ValidationError as error:
        raise InputError(f"a statistics message is malformed: {error}") from None

    # Viewers rely on the order of KINDS, and have no label for a kind that a later release may add.
    message.errors = {kind: message.errors[kind] for kind in KINDS if kind in message.errors}
    for scores in message.errors.values():
        _require_rates(scores.total)
        _require_rates(scores.window)
    return {"version": VERSION, **msgspec.to_builtins(message)}


def _require_rates(score: _Score) -> None:
    if score.frames and None in (score.mean_iterations, score.ser, score.fer, score.ber):
        raise InputError("a statistics message has frames and no rates")


def _sanitised(value: Any) -> Any:
    """Copy a JSON value, making its text printable and its huge integers infinite.

    msgspec cannot give an integer a bound beyond 64 bits. A huge integer that has become infinity fails
    the bound on floats instead.
    """
    if isinstance(value, str):
        return _printable(value)
    if isinstance(value, list):
        return [_sanitised(item) for item in value]
    if isinstance(value, dict):
        return {_printable(key): _sanitised(item) for key, item in value.items()}
    if isinstance(value, int) and abs(value) >= LARGEST_NUMBER:
        return math.inf
    return value


def _printable(text: str) -> str:
    """Replace control characters, which could drive a terminal, and surrogates, which cannot be encoded."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text[:_LONGEST_TEXT])
