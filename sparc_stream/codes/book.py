"""The codes that a receiver knows, looked up by fingerprint.

A *fingerprint* is a 32-bit checksum of a code's parameters, which identifies the code of each frame. A block
that may meet several codes, such as the demodulator or a sink, keeps them in a `CodeBook`.
"""

import functools
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from sparc_stream.base.files import PathLike
from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.codes.file import PRESETS, load_code, preset_names
from sparc_stream.codes.parameters import OPERATORS, CodeParameters
from sparc_stream.errors import InputError

Codes = SparcCode | Sequence[SparcCode | PathLike] | None

DEFAULT_CODE = {"sections": 512, "section_size": 64, "rate": 0.5}  # for a command with no code options


def fingerprint(code: CodeParameters) -> int:
    """The CRC-32 of the code's parameters. Frames on the air depend on it, so it must never change."""
    # The bytes are `basics` as uint64, `reals` as float64 and `extras` as uint64, all little-endian.
    basics = [code.sections, code.section_size, code.length, code.seed, OPERATORS.index(code.operator)]
    reals: list[float] = []
    if code.coupling:
        reals += vars(code.coupling).values()
    if code.power:
        reals += code.power
    extras = []
    if code.signed:
        extras.append(1)
    for part in code.outer or ():
        extras.append(part.checks)
        for degree, share in part.degrees:
            extras += [degree, share]
        if part.links:
            extras += part.links
    return zlib.crc32(struct.pack(f"<5Q{len(reals)}d{len(extras)}Q", *basics, *reals, *extras))


@functools.cache
def _built_in_codes() -> dict[str, SparcCode]:
    """The commands' default code and the presets, by name."""
    presets = {name: load_code(PRESETS / f"{name}.toml") for name in preset_names()}
    return {"default": SparcCode(**DEFAULT_CODE), **presets}  # type: ignore[arg-type]


@functools.cache
def _built_in_names() -> dict[int, str]:
    """The names of the built-in codes, by fingerprint."""
    return {fingerprint(code): name for name, code in _built_in_codes().items()}


class CodeBook:
    """A set of codes, indexed by fingerprint.

    Args:
        codes: A single code makes a book of that code alone. A list of codes and code files makes a book
            that also has the presets and the commands' default code. None is like an empty list.
    """

    def __init__(self, codes: Codes) -> None:
        self._codes: dict[int, SparcCode] = {}
        self._file_names: dict[int, str] = {}
        if codes is not None and not isinstance(codes, list | tuple):
            self._add(valid_code(codes))
            return
        for given in codes or ():
            if isinstance(given, str | Path):
                key = self._add(load_code(given))
                self._file_names[key] = Path(given).name
            else:
                self._add(valid_code(given))
        for code in _built_in_codes().values():
            self._add(code)

    def __iter__(self) -> Iterator[SparcCode]:
        return iter(self._codes.values())

    def __getitem__(self, key: int) -> SparcCode:
        if key not in self._codes:
            raise InputError(
                f"frames have come of a code that this block does not know, with the fingerprint {key:08x}; "
                "give it the same list of codes as the demodulator"
            )
        return self._codes[key]

    @property
    def only(self) -> SparcCode | None:
        """The book's single code, or None if the book has several."""
        return next(iter(self)) if len(self._codes) == 1 else None

    @property
    def own_codes(self) -> list[SparcCode]:
        """The codes that are neither presets nor the default code."""
        return [code for key, code in self._codes.items() if key not in _built_in_names()]

    def name(self, key: int) -> str:
        """What to call the code with this fingerprint: its preset's or file's name, or its parameters."""
        if key in _built_in_names():
            return _built_in_names()[key]
        if key in self._file_names:
            return self._file_names[key]
        return str(self[key])

    def _add(self, code: SparcCode) -> int:
        """Add a code, and return its fingerprint."""
        key = fingerprint(code)
        known = self._codes.setdefault(key, code)
        if known != code:
            raise InputError(f"no receiver can tell {code} from {known}; give one another seed")
        return key
