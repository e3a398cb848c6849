"""The codes that a receiver knows, each by the fingerprint that its frames carry."""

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

DEFAULT_CODE = {"sections": 512, "section_size": 64, "rate": 0.5}  # of the commands


def fingerprint(code: CodeParameters) -> int:
    """A checksum of all that defines the code."""
    reals = [*(vars(code.coupling).values() if code.coupling else ()), *(code.power or ())]
    whole = code.sections, code.section_size, code.length, code.seed, OPERATORS.index(code.operator)
    more = [1] if code.signed else []
    for part in code.outer or ():
        more += [part.checks, *(number for pair in part.degrees for number in pair), *(part.links or ())]
    return zlib.crc32(struct.pack(f"<5Q{len(reals)}d{len(more)}Q", *whole, *reals, *more))


@functools.cache
def _usual_codes() -> dict[str, SparcCode]:
    presets = {name: load_code(PRESETS / f"{name}.toml") for name in preset_names()}
    return {"default": SparcCode(**DEFAULT_CODE), **presets}  # type: ignore[arg-type]


class CodeBook:
    """One code alone; or the presets and the commands' default code, with any others in a list."""

    def __init__(self, codes: Codes) -> None:
        self._codes: dict[int, SparcCode] = {}
        self._file_names: dict[int, str] = {}
        if codes is not None and not isinstance(codes, list | tuple):
            self._add(valid_code(codes))
            return
        for each in codes or ():
            if isinstance(each, str | Path):
                self._file_names[self._add(load_code(each))] = Path(each).name
            else:
                self._add(valid_code(each))
        for code in _usual_codes().values():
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
        """The code, if there is just one."""
        return next(iter(self)) if len(self._codes) == 1 else None

    @property
    def beside_presets(self) -> list[SparcCode]:
        return [code for key, code in self._codes.items() if key not in _usual_names()]

    def name(self, key: int) -> str:
        """That of a preset or a file, or else the code's parameters."""
        return _usual_names().get(key) or self._file_names.get(key) or str(self[key])

    def _add(self, code: SparcCode) -> int:
        key = fingerprint(code)
        if self._codes.setdefault(key, code) != code:
            raise InputError(f"no receiver can tell {code} from {self._codes[key]}; give one another seed")
        return key


@functools.cache
def _usual_names() -> dict[int, str]:
    return {fingerprint(code): name for name, code in _usual_codes().items()}
