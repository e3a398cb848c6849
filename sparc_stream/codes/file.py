"""Code files: a code's parameters as a few lines of TOML, which both ends of a link can load."""

import difflib
import json
import textwrap
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparc_stream.base.files import PathLike, read_text, write_text
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError

VERSION = 1
MAX_BYTES = 2**20
PRESETS = Path(__file__).parent / "presets"

_REQUIRED = ("version", "sections", "section_size", "rate")
_KEYS = (*_REQUIRED, "seed", "operator", "coupling", "power")


def code_to_fields(code: CodeParameters) -> dict[str, Any]:
    """All that defines a code, fit for TOML or JSON."""
    fields = {name: getattr(code, name) for name in _KEYS[1:]}
    fields |= {"coupling": code.coupling and str(code.coupling), "power": code.power and list(code.power)}
    return {"version": VERSION} | {name: value for name, value in fields.items() if value is not None}


def code_from_fields(fields: Mapping[str, Any]) -> SparcCode:
    """The inverse of `code_to_fields`."""
    version = fields.get("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise InputError(f"its version is {version!r}, and this release reads version {VERSION}")
    for key in fields:
        if key not in _KEYS:
            close = difflib.get_close_matches(key.lower(), _KEYS, n=1)
            raise InputError(
                f"unknown key {key!r}; " + (f"try {close[0]}" if close else f"use {', '.join(_KEYS)}")
            )
    if missing := [key for key in _REQUIRED if key not in fields]:
        raise InputError(f"it lacks {', '.join(missing)}")
    return SparcCode(**{key: value for key, value in fields.items() if key != "version"})


def parse_code(text: str) -> SparcCode:
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not TOML: {error}") from None
    return code_from_fields(fields)


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_code(path: PathLike) -> SparcCode:
    """Read a code file, or, if there is no such file, the preset of that name."""
    if not Path(path).exists():
        if str(path) not in preset_names():
            raise InputError(f"there is no code file {path}; the presets are {', '.join(preset_names())}")
        path = PRESETS / f"{path}.toml"
    text = read_text(path, "the code file", MAX_BYTES)
    try:
        return parse_code(text)
    except InputError as error:
        raise InputError(f"the code file {path}: {error}") from None


def save_code(code: SparcCode, path: PathLike, comment: str = "") -> None:
    """Write a code file, with `comment` at its head."""
    lines = [f"# {line}".rstrip() for line in f"A sparc-stream code.\n{comment}".splitlines()]
    for key, value in code_to_fields(code).items():
        lines += textwrap.wrap(
            f"{key} = {json.dumps(value)}", 100, subsequent_indent="    ", break_on_hyphens=False
        )
    write_text(path, "\n".join(lines) + "\n")
