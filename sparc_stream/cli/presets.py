"""`sparc-stream presets`: the table of the codes that come with the package."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

from sparc_stream.cli import options
from sparc_stream.cli.output import print_json

if TYPE_CHECKING:
    from sparc_stream import SparcCode

_LINE = "{:<16} {:>6} {:>8} {:>8}  {:<12} {:>13}  {}"


class _Family(IntEnum):
    """The kinds of preset, in the order in which they are listed."""

    LONG = 1
    SHORT = 2
    DIRECT = 3
    PLAIN = 4


def presets(as_json: options.Json = False) -> None:
    """List the ready-made codes, each with a channel on which at most 1% of its frames are wrong."""
    rows = _rows_by_name()
    if as_json:
        print_json(rows)
        return
    print(_LINE.format("--code", "Rate", "Bits", "Samples", "Needs", "Wrong frames", "Decoder"))
    for name, row in rows.items():
        rate = f"{row['rate']:.3f}"
        wrong = f"{row['frame_errors']} of {row['frames']}"
        print(
            _LINE.format(
                name, rate, row["message_bits"], row["length"], row["channel"], wrong, row["decoder"]
            )
        )


def _rows_by_name() -> dict[str, dict[str, Any]]:
    from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
    from sparc_stream.decoders.amp import suited_decoder

    codes = {name: load_code(PRESETS / f"{name}.toml") for name in preset_names()}
    names = sorted(codes, key=lambda name: _family(name, codes[name]))
    rows = {}
    for name in names:
        code = codes[name]
        rows[name] = {
            "rate": code.rate,
            "message_bits": code.message_bits,
            "length": code.length,
            **vars(preset_measurement(name)),
            "decoder": suited_decoder(code),
            "code": str(code),
        }
    return rows


def _family(name: str, code: "SparcCode") -> _Family:
    if not code.outer:
        return _Family.PLAIN
    if code.operator == "direct":
        return _Family.DIRECT
    return _Family.SHORT if name.endswith("-short") else _Family.LONG
