"""What defines a code, and the rules that those parameters obey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import positive_number, seed_number, true_or_false, whole_number
from sparc_stream.codes.coupling import Coupling, as_coupling, row_edges
from sparc_stream.codes.outer import CHECKSUM_BITS, GROUP, Outer, OuterPart, valid_outer
from sparc_stream.errors import InputError

OPERATORS = ("hadamard", "gaussian", "direct")  # a code's fingerprint has its operator's place here

MAX_SECTION_SIZE = 4096
MAX_COLUMNS = 2**26
MAX_LENGTH = 2**24
MAX_OUTER_SECTIONS = 2**17
MAX_OUTER_SYMBOLS = 2**22  # sections × q, which sets the size of the decoder's messages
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
    signed: bool
    outer: tuple[OuterPart, ...] | None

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
        signed: bool = False,
        outer: Outer | None = None,
    ) -> None:
        sections, section_size = whole_number("sections", sections, 1), valid_section_size(section_size)
        if sections * section_size > MAX_COLUMNS:
            raise InputError(
                f"sections × section_size must be at most 2^26, got {sections} × {section_size}; "
                f"try {MAX_COLUMNS // section_size} sections or fewer"
            )
        signed = true_or_false("signed", signed)
        if operator not in OPERATORS:
            raise InputError(f"operator must be 'direct', 'hadamard' or 'gaussian', got {operator!r}")
        vars(self).update(
            sections=sections,
            section_size=section_size,
            length=_length(
                sections * (section_size.bit_length() - 1 + signed), positive_number("rate", rate)
            ),
            seed=seed_number("seed", seed),
            operator=operator,
            coupling=as_coupling(coupling),
            power=valid_power(power),
            signed=signed,
            outer=valid_outer(outer),
        )
        self._check()

    def _check(self) -> None:
        """The rules that concern several parameters at once."""
        if self.operator == "direct":
            self._check_direct()
        if self.power is not None and len(self.power) > self.sections:
            raise InputError(f"power has {len(self.power)} values, more than the {self.sections} sections")
        blocks = self.column_blocks
        if self.outer:
            self._check_outer()
        elif extra := self.sections % blocks:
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

    def _check_direct(self) -> None:
        for name in ("coupling", "power"):
            if getattr(self, name):
                raise InputError(
                    f"a direct code's sections do not overlap, and all its samples are ±1, so it takes no "
                    f"{name}; leave that out, or try the hadamard operator"
                )
        if self.alphabet < 4:
            raise InputError(
                "a direct code needs 4 symbols or more in a section, got 2; "
                "try signed sections or a section_size of 4"
            )
        # The checks can make up for one sample that each section lacks.
        each = self.symbol_bits - 1 if self.outer else self.symbol_bits
        fewest = max(each * self.sent_sections, (self.sections + self.checksum_sections) * self.symbol_bits)
        if self.length < fewest:
            remedy = f"a rate of {math.floor(1e4 * self.message_bits / fewest) / 1e4:g} or less"
            checks = (self.length // each - self.sections - self.checksum_sections) // GROUP * GROUP
            if GROUP <= checks < self.checks and self.rate < 1:
                remedy += f", or {checks} checks"
            raise InputError(
                f"a direct code with {self.sent_sections} sections of {self.symbol_bits} bits needs "
                f"{fewest} samples or more, and the rate {self.rate:.4g} gives {self.length}; try {remedy}"
            )

    def _check_outer(self) -> None:
        if not 4 <= self.alphabet <= 256:
            remedy = (
                "signed sections or a section_size of 4"
                if self.alphabet < 4
                else f"a section_size of {256 >> self.signed}"
            )
            raise InputError(
                f"an outer code needs from 4 to 256 symbols in a section, got {self.alphabet}; try {remedy}"
            )
        most = min(MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS // self.alphabet)
        if (excess := self.sent_sections - most) > 0:
            remedy = "fewer checks" if self.sections < most else "fewer sections and fewer checks"
            if excess < self.sections:
                remedy = f"{self.sections - excess} sections"
            raise InputError(
                f"an outer code over {self.alphabet} symbols may have {most} sections at most, with its "
                f"parity and checksum, got {self.sent_sections}; try {remedy}"
            )
        if self.sent_sections < self.column_blocks * GROUP:
            raise InputError(
                f"an outer code needs {GROUP} sections in each column block, with its parity and checksum, "
                f"got {self.sent_sections} in all; try an L_c of {self.sent_sections // GROUP} or less"
            )

    @property
    def checks(self) -> int:
        """The outer code's number of parity checks, and of parity sections; 0 if there is none."""
        return sum(part.checks for part in self.outer or ())

    @property
    def checksum_sections(self) -> int:
        """The sections that an outer code spends on telling a wrong codeword from the right one."""
        return -(-CHECKSUM_BITS // self.symbol_bits) if self.outer else 0

    @property
    def sent_sections(self) -> int:
        """The message's sections, and those that an outer code adds."""
        return self.sections + self.checksum_sections + self.checks

    @property
    def _has_theory(self) -> bool:
        """Whether state evolution describes it."""
        return not self.outer and self.operator != "direct"

    def _sends_signs(self, binary_input: bool) -> bool:
        """Whether what goes into such a channel is ±1."""
        return binary_input or self.operator == "direct"

    @property
    def column_blocks(self) -> int:
        """L_c; 1 for an uncoupled code."""
        return self.coupling.blocks if self.coupling else 1

    @property
    def alphabet(self) -> int:
        """q, the number of symbols that a section can send: B, or 2B if it is signed."""
        return self.section_size << self.signed

    @property
    def symbol_bits(self) -> int:
        """log2(q), the number of bits in a symbol."""
        return self.alphabet.bit_length() - 1

    @property
    def message_bits(self) -> int:
        """The information bits that one frame carries."""
        return self.sections * self.symbol_bits

    @property
    def rate(self) -> float:
        """Information bits per channel use, as they are once M has been rounded to a whole number."""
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
            "signed": self.signed,
            "outer": self.outer,
        }
        given = {"sections": self.sections, "section_size": self.section_size, "rate": rate} | {
            name: value for name, value in optional.items() if value
        }
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def __str__(self) -> str:
        extras = [f"coupling {self.coupling}"] * bool(self.coupling) + ["allocated power"] * bool(self.power)
        extras += ["signed"] * self.signed + [f"outer code of {self.checks} checks"] * bool(self.outer)
        sizes = f"L={self.sections} B={self.section_size} M={self.length} R={self.rate:.4g}"
        return ", ".join([sizes, self.operator, *extras, f"seed {self.seed}"])


def _length(bits: int, rate: float) -> int:
    if not 0.5 <= bits / rate <= MAX_LENGTH:
        raise InputError(
            f"rate must be from {bits / MAX_LENGTH:.3g} to {2 * bits}, so that a frame of {bits} bits "
            f"has from 1 to 2^24 samples, got {rate:g}"
        )
    return int(bits / rate + 0.5)
