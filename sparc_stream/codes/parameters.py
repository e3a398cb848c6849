"""What defines a code, and the rules that those parameters obey."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import positive_number, seed_number, whole_number
from sparc_stream.codes.coupling import Coupling, as_coupling, row_edges
from sparc_stream.errors import InputError

OPERATORS = ("hadamard", "gaussian")

MAX_SECTION_SIZE = 4096
MAX_COLUMNS = 2**26
MAX_LENGTH = 2**24
TOP_LEVEL = 256  # a power allocation's amplitudes are whole numbers up to this


def valid_section_size(value: object) -> int:
    """Return `value` if it is a power of two from 2 to 4096."""
    size = whole_number("section_size", value, 2, MAX_SECTION_SIZE)
    if size & (size - 1):
        below = 1 << size.bit_length() - 1
        raise InputError(f"section_size must be a power of two, got {size}; try {below} or {2 * below}")
    return size


def valid_power(power: Sequence[float] | Array | None) -> tuple[float, ...] | None:
    """Return a power allocation as a tuple of positive numbers; None is flat."""
    if power is None:
        return None
    if isinstance(power, str) or not isinstance(power, Sequence | np.ndarray) or len(power) == 0:
        raise InputError(
            f"power must be a list of relative powers, one for each run of sections, got {power!r}"
        )
    values = tuple(positive_number("each power", value) for value in power)
    if min(values) * TOP_LEVEL**2 < max(values):
        raise InputError(f"the largest power may be {TOP_LEVEL**2} times the smallest at most")
    return values


@dataclass(frozen=True, init=False, repr=False)
class CodeParameters:
    """The checked parameters of a code. Light to build and to send: it holds no matrix."""

    sections: int
    section_size: int
    length: int
    seed: int
    operator: str
    coupling: Coupling | None
    power: tuple[float, ...] | None

    def __init__(
        self,
        sections: int,
        section_size: int,
        rate: float,
        seed: int = 0,
        *,
        operator: str = "hadamard",
        coupling: Coupling | str | None = None,
        power: Sequence[float] | Array | None = None,
    ) -> None:
        sections, section_size = whole_number("sections", sections, 1), valid_section_size(section_size)
        if sections * section_size > MAX_COLUMNS:
            raise InputError(
                f"sections × section_size must be at most 2^26, got {sections} × {section_size}; "
                f"try {MAX_COLUMNS // section_size} sections or fewer"
            )
        if operator not in OPERATORS:
            raise InputError(f"operator must be 'hadamard' or 'gaussian', got {operator!r}")
        vars(self).update(
            sections=sections,
            section_size=section_size,
            length=_length(sections * (section_size.bit_length() - 1), positive_number("rate", rate)),
            seed=seed_number("seed", seed),
            operator=operator,
            coupling=as_coupling(coupling),
            power=valid_power(power),
        )
        self._check()

    def _check(self) -> None:
        """The rules that concern several parameters at once."""
        if self.power is not None and len(self.power) > self.sections:
            raise InputError(f"power has {len(self.power)} values, more than the {self.sections} sections")
        blocks = self.column_blocks
        if extra := self.sections % blocks:
            choices = " or ".join(
                str(n) for n in (self.sections - extra, self.sections - extra + blocks) if n
            )
            raise InputError(
                f"sections must be a multiple of L_c = {blocks}, got {self.sections}; try {choices}"
            )
        if np.diff(row_edges(self.coupling, self.length)).min() < 1:
            raise InputError(
                f"coupling {self.coupling} leaves a row block with none of the {self.length} samples; "
                "try more sections, a smaller L_c, or a beta_seed near 1"
            )

    @property
    def column_blocks(self) -> int:
        """L_c; 1 for an uncoupled code."""
        return self.coupling.blocks if self.coupling else 1

    @property
    def symbol_bits(self) -> int:
        """log2(B)"""
        return self.section_size.bit_length() - 1

    @property
    def message_bits(self) -> int:
        """The bits that one frame carries."""
        return self.sections * self.symbol_bits

    @property
    def rate(self) -> float:
        """Bits per sample: the rate that was asked for, to the nearest whole number of samples."""
        return self.message_bits / self.length

    def __repr__(self) -> str:
        """A call that makes this code."""
        rate = next(
            float(text)
            for digits in range(1, 18)
            if int(self.message_bits / float(text := f"{self.rate:.{digits}g}") + 0.5) == self.length
        )
        optional = {
            "seed": self.seed,
            "operator": self.operator != "hadamard" and self.operator,
            "coupling": self.coupling and str(self.coupling),
            "power": self.power,
        }
        given = {"sections": self.sections, "section_size": self.section_size, "rate": rate} | {
            name: value for name, value in optional.items() if value
        }
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def __str__(self) -> str:
        extras = [f"coupling {self.coupling}"] * bool(self.coupling) + ["allocated power"] * bool(self.power)
        sizes = f"L={self.sections} B={self.section_size} M={self.length} R={self.rate:.4g}"
        return ", ".join([sizes, self.operator, *extras, f"seed {self.seed}"])


def _length(bits: int, rate: float) -> int:
    if not 0.5 <= bits / rate <= MAX_LENGTH:
        raise InputError(
            f"rate must be from {bits / MAX_LENGTH:.3g} to {2 * bits}, so that a frame of {bits} bits "
            f"has from 1 to 2^24 samples, got {rate:g}"
        )
    return int(bits / rate + 0.5)
