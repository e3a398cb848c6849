"""Code files: a code's parameters as a few lines of TOML, which both ends of a link can load.

A code's *fields* are those parameters as a dict, with a version number. Other formats embed the same fields
in JSON. A *preset* is a code file that comes with the package, in the folder `presets`.
"""

import difflib
import json
import textwrap
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc_stream.base.files import PathLike, read_text, write_text
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError

VERSIONS = 1, 2
MAX_BYTES = 2**20
PRESETS = Path(__file__).parent / "presets"

_REQUIRED_KEYS = ("version", "sections", "section_size", "rate")
_VERSION_1_KEYS = (*_REQUIRED_KEYS, "seed", "operator", "coupling", "power")
_VERSION_2_KEYS = ("signed", "outer", "measured")  # the keys that version 2 adds
_KEYS = (*_VERSION_1_KEYS, *_VERSION_2_KEYS)

_LINE_WIDTH = 100  # `save_code` wraps a long list of powers at this many characters


@dataclass(frozen=True)
class OperatingPoint:
    """A code file's `[measured]` table: a channel on which its code was simulated, and the result."""

    channel: str
    frames: int
    frame_errors: int


def code_to_fields(code: CodeParameters) -> dict[str, Any]:
    """The code's fields, for TOML or JSON, in the oldest version of the format that can hold the code."""
    fields: dict[str, Any] = {
        "version": 2 if code.signed or code.outer else 1,
        "sections": code.sections,
        "section_size": code.section_size,
        "rate": code.rate,
        "seed": code.seed,
        "operator": code.operator,
    }
    if code.coupling:
        fields["coupling"] = str(code.coupling)
    if code.power:
        fields["power"] = list(code.power)
    if code.signed:
        fields["signed"] = True
    if code.outer:
        fields["outer"] = [part.to_fields() for part in code.outer]
    return fields


def code_from_fields(fields: Mapping[str, Any]) -> SparcCode:
    """The inverse of `code_to_fields`. An error's message is written to follow the name of a file."""
    version = fields.get("version", VERSIONS[-1])  # a missing version is reported with other missing keys
    if type(version) is not int or version not in VERSIONS:
        raise InputError(f"its version is {version!r}, and this release reads versions 1 and 2")
    for key in fields:
        _check_key(key, version)
    _check_operating_point(fields.get("measured", {}))
    missing = [key for key in _REQUIRED_KEYS if key not in fields]
    if missing:
        raise InputError(f"it lacks {', '.join(missing)}")
    return SparcCode(**{key: value for key, value in fields.items() if key not in ("version", "measured")})


def _check_key(key: str, version: int) -> None:
    if version == 1 and key in _VERSION_2_KEYS:
        raise InputError(f"{key} needs version = 2")
    if key not in _KEYS:
        similar = difflib.get_close_matches(key.lower(), _KEYS, n=1)
        remedy = f"try {similar[0]}" if similar else f"use {', '.join(_KEYS)}"
        raise InputError(f"unknown key {key!r}; {remedy}")


def _check_operating_point(table: object) -> None:
    """Refuse unknown keys in the `[measured]` table.

    If a user appends a key to a file, TOML puts the key into the last table, where it would be ignored.
    """
    if not isinstance(table, Mapping) or not set(table) <= set(OperatingPoint.__annotations__):
        raise InputError(
            f"[measured] holds only channel, frames and frame_errors, got {table!r:.80}; "
            "the code's own keys go above the first table"
        )


def parse_code(text: str) -> SparcCode:
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not TOML: {error}") from None
    return code_from_fields(fields)


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_measurement(name: str) -> OperatingPoint:
    """The channel on which a preset was measured to have an FER of 0.01 or less, with the counts."""
    fields = tomllib.loads((PRESETS / f"{name}.toml").read_text("utf-8"))
    return OperatingPoint(**fields["measured"])


def load_code(path: PathLike) -> SparcCode:
    """Read a code file or a preset.

    Args:
        path: A code file or, if there is no such file, the name of a preset.

    Returns:
        The code.

    Example:
        >>> code = load_code("r1")
        >>> code.message_bits, code.length
        (8193, 8192)
    """
    if str(path) in preset_names() and (Path(path).is_dir() or not Path(path).exists()):
        path = PRESETS / f"{path}.toml"
    elif not Path(path).exists():
        raise InputError(f"there is no code file {path}; the presets are {', '.join(preset_names())}")
    text = read_text(path, "the code file", MAX_BYTES)
    try:
        return parse_code(text)
    except InputError as error:
        raise InputError(f"the code file {path}: {error}") from None


def save_code(code: SparcCode, path: PathLike, comment: str = "") -> None:
    """Write a code file, which both ends of a link can load.

    Args:
        code: The code.
        path: The file to write. It appears whole or not at all.
        comment: Text for the head of the file.

    Example:
        >>> save_code(SparcCode(512, 64, 1.4), "code.toml")
        >>> load_code("code.toml")
        SparcCode(sections=512, section_size=64, rate=1.4)
    """
    lines = [f"# {line}".rstrip() for line in f"A sparc-stream code.\n{comment}".splitlines()]
    fields = code_to_fields(code)
    parts = fields.pop("outer", ())
    for key, value in fields.items():
        assignment = f"{key} = {json.dumps(value)}"  # JSON spells these values as TOML does
        lines += textwrap.wrap(assignment, _LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    for part in parts:
        lines += ["", *_outer_table(part)]
    write_text(path, "\n".join(lines) + "\n")


def _outer_table(part: Mapping[str, Any]) -> list[str]:
    """The lines of TOML for one part of an outer code."""
    degrees = ", ".join(f"{degree} = {share}" for degree, share in part["degrees"].items())
    lines = ["[[outer]]", f"checks = {part['checks']}", f"degrees = {{ {degrees} }}"]
    if "links" in part:
        lines.append(f"links = {part['links']}")
    return lines
