"""`sparc-stream presets`: the table of the codes that come with the package."""

from typing import Any

from sparc_stream.cli import options
from sparc_stream.cli.output import print_json

_LINE = "{:<16} {:>6} {:>8} {:>8}  {:<12} {:>13}  {}"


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
    # Presets with an outer code come first. In each group, names with no hyphen, such as r1, come first.
    names = sorted(codes, key=lambda name: (not codes[name].outer, "-" in name))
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
