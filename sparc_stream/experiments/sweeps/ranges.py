"""The variable of a sweep and its values, and the parser for the `--over` option that gives them.

The option's forms are `first:last:step` and a list, as in `rate=0.5:0.7:0.05`, `snr=0:6:2dB` and
`epsilon=0.05,0.1`. `epsilon` is a discrete channel's probability of an erasure or a flip. The section size
doubles from its first value to its last, as in `B=4:256`.
"""

import contextlib
import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from sparc_stream.channels.text import DISCRETE, GAUSSIAN
from sparc_stream.codes.parameters import valid_section_size
from sparc_stream.errors import InputError

MAX_POINTS = 1000
OTHER = "other"  # the variable of a sweep made in Python, whose meaning only the user's program knows
UNNAMED = "value"  # the label of such a variable, if the user gives none

_MOST_DECADES = 15  # a value other than 0 must lie within this many powers of ten of 1
_LABELS = {"rate": "rate", "snr": "SNR", "ebn0": "Eb/N0", "epsilon": "ε", "B": "B"}
_SPELLINGS = {"r": "rate", "eps": "epsilon", "ε": "epsilon", "b": "B", "section_size": "B"}


@dataclass(frozen=True)
class Range:
    variable: str  # a key of `_LABELS`, or OTHER
    values: tuple[float, ...]
    decibels: bool = False  # whether the values are in dB
    name: str | None = None  # the user's label, if the variable is OTHER

    @property
    def label(self) -> str:
        """The variable's name on the axis of a plot."""
        if self.variable == OTHER:
            return str(self.name)
        label = _LABELS[self.variable]
        return f"{label} (dB)" if self.decibels else label

    @property
    def column_name(self) -> str:
        """The variable's name in a table of results."""
        if self.name:
            return self.name
        return f"{self.variable}_db" if self.decibels else self.variable

    def agrees_with(self, other: "Range") -> bool:
        """Whether a value means the same in both ranges. `name` is only a caption, and is not compared."""
        return (self.variable, self.decibels) == (other.variable, other.decibels)

    def channel_at(self, channel: str, value: float) -> str:
        """The channel's text at one point. A sweep over the noise takes only the name from `channel`."""
        if self.variable in ("rate", "B"):
            return channel
        name = channel.partition(":")[0].strip().lower()
        suitable = DISCRETE if self.variable == "epsilon" else GAUSSIAN
        if name not in suitable:
            raise InputError(
                f"a sweep over {self.variable} needs the channel {' or '.join(suitable)}, got {channel!r}"
            )
        if self.variable == "epsilon":
            return f"{name}:{value}"
        return f"{name}:{self.variable}={value}{_unit(self.decibels)}"


def _unit(decibels: bool) -> str:
    return "dB" if decibels else ""


def parse_range(text: str) -> Range:
    name, _, values = (part.strip() for part in text.lower().partition("="))
    variable = _SPELLINGS.get(name, name)
    if variable not in _LABELS or not values:
        raise InputError(
            f"a range is {', '.join(_LABELS)}, then = and values, got {text!r}; try rate=0.5:0.7:0.05"
        )
    decibels = "db" in values
    values = values.replace("db", "")
    if variable == "ebn0" and not decibels:
        raise InputError(f"ebn0 is in dB; try ebn0={values}dB")
    if variable not in ("snr", "ebn0") and decibels:
        raise InputError(f"{variable} takes no dB; try {variable}={values}")

    if ":" not in values:
        numbers = [_number(value) for value in values.split(",")]
    elif variable == "B":
        numbers = _doublings(values)
    else:
        numbers = _steps(variable, values, _unit(decibels))
    if len(set(map(float, numbers))) != len(numbers) or len(numbers) > MAX_POINTS:
        raise InputError(f"a range takes up to {MAX_POINTS} values, each once, got {text!r:.80}")
    if variable == "B":
        return Range(variable, tuple(map(_size, numbers)), decibels)
    return Range(variable, tuple(map(float, numbers)), decibels)


def _number(text: str) -> Decimal:
    """Parse a number as a `Decimal`, so that steps of 0.1 land exactly on the last value."""
    with contextlib.suppress(InvalidOperation):
        number = Decimal(text)
        if number.is_finite() and (number == 0 or abs(number.adjusted()) < _MOST_DECADES):
            return number
    raise InputError(f"{text!r} in the range is not a number of ordinary size")


def _size(number: Decimal) -> int:
    is_whole = number == int(number)
    return valid_section_size(int(number) if is_whole else float(number))


def _doublings(text: str) -> list[Decimal]:
    sizes = [_size(_number(part)) for part in text.split(":")[:2]]
    low, high = min(sizes), max(sizes)
    if text.count(":") > 1 or sizes[0] > sizes[1]:
        raise InputError(f"B doubles from the first value to the last, got B={text}; try B={low}:{high}")
    return [Decimal(2**bits) for bits in range(low.bit_length() - 1, high.bit_length())]


def _steps(variable: str, text: str, unit: str) -> list[Decimal]:
    """Expand `first:last:step`, including `last`. `variable` and `unit` serve only the error messages."""
    first, last, *rest = (_number(part) for part in text.split(":"))

    def refuse(problem: str, stop: Decimal, step: Decimal) -> InputError:
        advice = f"{first}:{stop}:{step}" if step else f"{first}"
        return InputError(f"the range {variable}={text}{unit} {problem}; try {variable}={advice}{unit}")

    if len(rest) != 1 or not rest[0]:
        raise refuse("needs first:last:step, with a step that is not zero", last, (last - first) / 4)
    [step] = rest
    count = (last - first) / step
    if count < 0:
        raise refuse("steps away from its last value", last, -step)
    if count >= MAX_POINTS:
        raise refuse(f"has more than {MAX_POINTS} points", last, (last - first) / 20)
    if count != math.floor(count):
        raise refuse("does not land on its last value", first + round(count) * step, step)
    return [first + k * step for k in range(int(count) + 1)]


def shared_label(ranges: list[Range]) -> str:
    """The label for an axis that these ranges share. Raises InputError if their variables differ.

    A user's own variable may share an axis with any other, since its name is only a caption.
    """
    known = sorted({each.label for each in ranges if each.variable != OTHER})
    if len(known) > 1:
        raise InputError(f"sweeps over different variables cannot share a figure, got {' and '.join(known)}")
    labels = dict.fromkeys(each.label for each in ranges if each.name != UNNAMED)
    return " / ".join(labels) if labels else UNNAMED
