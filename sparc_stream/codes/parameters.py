"""The parameters that define a code, and the rules that they obey. `SparcCode` documents each parameter.

`CodeParameters` is the base class of `SparcCode`. It has the sizes and checks, but imports no kernels.

A code has L sections of B columns, and a codeword has M real samples. A section sends one of q symbols, where
q is B, or 2B for signed sections. L_c is the number of column blocks in a spatially coupled code.

A *signed* section sends its column times ±1. A *direct* code sends each section as ±1, on samples of its own.
An *outer code* is an LDPC code over the sections, which adds sections for parity and for a checksum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.base.checks import positive_number, seed_number, true_or_false, whole_number
from sparc_stream.codes.coupling import Coupling, as_coupling, row_edges
from sparc_stream.codes.outer import CHECKSUM_BITS, GROUP, Outer, OuterPart, nearest_multiples, valid_outer
from sparc_stream.errors import InputError

OPERATORS = ("hadamard", "gaussian", "direct")  # keep this order: fingerprints use the index

MAX_SECTION_SIZE = 4096
MAX_COLUMNS = 2**26  # L·B
MAX_LENGTH = 2**24  # samples in a codeword
MAX_OUTER_SECTIONS = 2**17
MAX_OUTER_SYMBOLS = 2**22  # sections × q, which sets the memory that belief propagation needs
TOP_LEVEL = 256  # a power allocation's amplitudes are whole numbers up to this

_LEAST_ALPHABET = 4  # the smallest q for an outer code or a direct code
_LARGEST_OUTER_ALPHABET = 256


def valid_section_size(value: object) -> int:
    """Return `value` if it is a power of two from 2 to 4096."""
    size = whole_number("section_size", value, 2, MAX_SECTION_SIZE)
    if size.bit_count() != 1:
        below = 1 << (size.bit_length() - 1)
        raise InputError(f"section_size must be a power of two, got {size}; try {below} or {2 * below}")
    return size


def alphabet_size(section_size: int, signed: bool) -> int:
    """q, the number of symbols that a section can send."""
    return 2 * section_size if signed else section_size


def bits_per_symbol(section_size: int, signed: bool) -> int:
    """log2(q)."""
    return alphabet_size(section_size, signed).bit_length() - 1


def valid_power(power: Sequence[float] | Array | None) -> tuple[float, ...] | None:
    """Return a power allocation as a tuple of positive numbers. None stands for equal powers."""
    if power is None:
        return None
    if isinstance(power, str) or not isinstance(power, Sequence | np.ndarray) or len(power) == 0:
        raise InputError(
            f"power must be a list of relative powers, one for each run of sections, got {power!r}"
        )
    values = tuple(positive_number("each power", value) for value in power)
    if min(values) * TOP_LEVEL**2 < max(values):  # the weakest amplitude must be 1 or more
        raise InputError(f"the largest power may be {TOP_LEVEL**2} times the smallest at most")
    return values


@dataclass(frozen=True, init=False, repr=False)
class CodeParameters:
    """The checked parameters of a code. The object holds no matrix, so it is cheap to build and to send."""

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
        sections = whole_number("sections", sections, 1)
        section_size = valid_section_size(section_size)
        if sections * section_size > MAX_COLUMNS:
            raise InputError(
                f"sections × section_size must be at most 2^26, got {sections} × {section_size}; "
                f"try {MAX_COLUMNS // section_size} sections or fewer"
            )
        signed = true_or_false("signed", signed)
        if operator not in OPERATORS:
            raise InputError(f"operator must be 'direct', 'hadamard' or 'gaussian', got {operator!r}")
        message_bits = sections * bits_per_symbol(section_size, signed)
        vars(self).update(  # the dataclass is frozen
            sections=sections,
            section_size=section_size,
            length=_valid_length(message_bits, positive_number("rate", rate)),
            seed=seed_number("seed", seed),
            operator=operator,
            coupling=as_coupling(coupling),
            power=valid_power(power),
            signed=signed,
            outer=valid_outer(outer),
        )
        self._check()

    def _check(self) -> None:
        """Apply the rules that concern several parameters at once."""
        if self.operator == "direct":
            self._check_direct()
        if self.power is not None and len(self.power) > self.sections:
            raise InputError(f"power has {len(self.power)} values, more than the {self.sections} sections")
        blocks = self.column_blocks
        if self.outer:
            self._check_outer()
        elif self.sections % blocks != 0:
            raise InputError(
                f"sections must be a multiple of L_c = {blocks}, got {self.sections}; "
                f"try {nearest_multiples(self.sections, blocks)}"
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
        if self.alphabet < _LEAST_ALPHABET:
            raise InputError(
                "a direct code needs 4 symbols or more in a section, got 2; "
                "try signed sections or a section_size of 4"
            )
        self._check_direct_length()

    def _check_direct_length(self) -> None:
        """Require enough samples to tell every message apart, even with no noise."""
        # An outer code's checks can make up for one sample that each section lacks.
        samples_per_section = self.symbol_bits - 1 if self.outer else self.symbol_bits
        free_sections = self.sections + self.checksum_sections  # the sections that are not parity
        fewest = max(samples_per_section * self.sent_sections, free_sections * self.symbol_bits)
        if self.length >= fewest:
            return
        highest_rate = math.floor(1e4 * self.message_bits / fewest) / 1e4  # rounded down to four decimals
        remedy = f"a rate of {highest_rate:g} or less"
        checks_that_fit = (self.length // samples_per_section - free_sections) // GROUP * GROUP
        if GROUP <= checks_that_fit < self.checks and self.rate < 1:
            remedy += f", or {checks_that_fit} checks"
        raise InputError(
            f"a direct code with {self.sent_sections} sections of {self.symbol_bits} bits needs "
            f"{fewest} samples or more, and the rate {self.rate:.4g} gives {self.length}; try {remedy}"
        )

    def _check_outer(self) -> None:
        if not _LEAST_ALPHABET <= self.alphabet <= _LARGEST_OUTER_ALPHABET:
            if self.alphabet < _LEAST_ALPHABET:
                remedy = "signed sections or a section_size of 4"
            elif self.signed:
                remedy = f"a section_size of {_LARGEST_OUTER_ALPHABET // 2}"
            else:
                remedy = f"a section_size of {_LARGEST_OUTER_ALPHABET}"
            raise InputError(
                f"an outer code needs from 4 to 256 symbols in a section, got {self.alphabet}; try {remedy}"
            )
        most = min(MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS // self.alphabet)
        excess = self.sent_sections - most
        if excess > 0:
            if excess < self.sections:
                remedy = f"{self.sections - excess} sections"
            elif self.sections < most:
                remedy = "fewer checks"
            else:
                remedy = "fewer sections and fewer checks"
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
        """The number of sections that hold an outer code's checksum, which exposes a wrong codeword."""
        return ceil_div(CHECKSUM_BITS, self.symbol_bits) if self.outer else 0

    @property
    def sent_sections(self) -> int:
        """The number of sections in a frame: the message's L, plus an outer code's checksum and parity."""
        return self.sections + self.checksum_sections + self.checks

    @property
    def _has_theory(self) -> bool:
        """Whether state evolution can predict this code's errors."""
        return not self.outer and self.operator != "direct"

    def _sends_signs(self, binary_input: bool) -> bool:
        """Whether the samples sent are all ±1, given whether the channel has a binary input."""
        return binary_input or self.operator == "direct"

    @property
    def column_blocks(self) -> int:
        """L_c, the number of column blocks of the spatial coupling; 1 for an uncoupled code."""
        return self.coupling.blocks if self.coupling else 1

    @property
    def alphabet(self) -> int:
        """q, the number of symbols that a section can send: B, or 2B if it is signed."""
        return alphabet_size(self.section_size, self.signed)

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
        """R, in information bits per real sample. Since M is rounded, it may differ from the rate asked."""
        return self.message_bits / self.length

    def __repr__(self) -> str:
        """A call that makes this code, without the arguments that have their default values."""
        arguments: dict[str, object] = {
            "sections": self.sections,
            "section_size": self.section_size,
            "rate": self._shortest_rate(),
        }
        if self.seed != 0:
            arguments["seed"] = self.seed
        if self.operator != "hadamard":
            arguments["operator"] = self.operator
        if self.coupling:
            arguments["coupling"] = str(self.coupling)
        if self.power:
            arguments["power"] = self.power
        if self.signed:
            arguments["signed"] = True
        if self.outer:
            arguments["outer"] = self.outer
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"{type(self).__name__}({listed})"

    def _shortest_rate(self) -> float:
        """The rate with the fewest digits that gives this code's length."""
        for digits in range(1, 17):
            rounded = float(f"{self.rate:.{digits}g}")
            if _nearest_length(self.message_bits, rounded) == self.length:
                return rounded
        return self.rate

    def __str__(self) -> str:
        traits = [f"L={self.sections} B={self.section_size} M={self.length} R={self.rate:.4g}", self.operator]
        if self.coupling:
            traits.append(f"coupling {self.coupling}")
        if self.power:
            traits.append("allocated power")
        if self.signed:
            traits.append("signed")
        if self.outer:
            traits.append(f"outer code of {self.checks} checks")
        traits.append(f"seed {self.seed}")
        return ", ".join(traits)


def _nearest_length(bits: int, rate: float) -> int:
    return int(bits / rate + 0.5)


def _valid_length(bits: int, rate: float) -> int:
    """Return M for a frame of this many bits at this rate, if it is within the limits."""
    if not 0.5 <= bits / rate <= MAX_LENGTH:
        raise InputError(
            f"rate must be from {bits / MAX_LENGTH:.3g} to {2 * bits}, so that a frame of {bits} bits "
            f"has from 1 to 2^24 samples, got {rate:g}"
        )
    return _nearest_length(bits, rate)
