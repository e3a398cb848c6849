"""What a sweep varies, as text: `rate=0.5:0.7:0.05`, `snr=0:6:2dB`, `epsilon=0.05,0.1` or `B=4:256`."""

import math
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from sparc_stream.channels.text import DISCRETE, GAUSSIAN
from sparc_stream.codes.parameters import valid_section_size
from sparc_stream.errors import InputError

MAX_POINTS = 1000
OTHER = "other"
UNNAMED = "value"  # the label of such a variable, if it is given none

_LABELS = {"rate": "rate", "snr": "SNR", "ebn0": "Eb/N0", "epsilon": "ε", "B": "B"}
_SPELLINGS = {"r": "rate", "eps": "epsilon", "ε": "epsilon", "b": "B", "section_size": "B"}


@dataclass(frozen=True)
class Range:
    variable: str
    values: tuple[float, ...]
    decibels: bool = False
    name: str | None = None  # of a variable that only the user's program knows the meaning of

    @property
    def label(self) -> str:
        return str(self.name) if self.variable == OTHER else _LABELS[self.variable] + " (dB)" * self.decibels

    def agrees_with(self, other: "Range") -> bool:
        """Whether a value means the same in both. A user's name for it is only a caption."""
        return (self.variable, self.decibels) == (other.variable, other.decibels)

    def channel_at(self, channel: str, value: float) -> str:
        """The channel's text at one point. A sweep over the noise takes only the name from `channel`."""
        if self.variable in ("rate", "B"):
            return channel
        name, suitable = (
            channel.partition(":")[0].strip().lower(),
            DISCRETE if self.variable == "epsilon" else GAUSSIAN,
        )
        if name not in suitable:
            raise InputError(
                f"a sweep over {self.variable} needs the channel {' or '.join(suitable)}, got {channel!r}"
            )
        return (
            f"{name}:{value}"
            if self.variable == "epsilon"
            else f"{name}:{self.variable}={value}{'dB' * self.decibels}"
        )


def parse_range(text: str) -> Range:
    name, _, values = (part.strip() for part in text.lower().partition("="))
    variable = _SPELLINGS.get(name, name)
    if variable not in _LABELS or not values:
        raise InputError(
            f"a range is {', '.join(_LABELS)}, then = and values, got {text!r}; try rate=0.5:0.7:0.05"
        )
    decibels, values = "db" in values, values.replace("db", "")
    if decibels != (variable == "ebn0") and variable != "snr":
        rule = "takes no dB" if decibels else "is in dB"
        raise InputError(f"{variable} {rule}; try {variable}={values}{'dB' * (not decibels)}")
    if ":" in values:
        numbers = _doublings(values) if variable == "B" else _steps(variable, values, "dB" * decibels)
    else:
        numbers = [_number(value) for value in values.split(",")]
    if len(set(map(float, numbers))) != len(numbers) or len(numbers) > MAX_POINTS:
        raise InputError(f"a range takes up to {MAX_POINTS} values, each once, got {text!r:.80}")
    return Range(variable, tuple(_size(n) if variable == "B" else float(n) for n in numbers), decibels)


def _number(text: str) -> Decimal:
    try:
        if (number := Decimal(text)).is_finite() and (not number or abs(number.adjusted()) < 15):
            return number
    except InvalidOperation:
        pass
    raise InputError(f"{text!r} in the range is not a number of ordinary size")


def _size(number: Decimal) -> int:
    return valid_section_size(int(number) if number == int(number) else float(number))


def _doublings(text: str) -> list[Decimal]:
    sizes = [_size(_number(part)) for part in text.split(":")[:2]]
    low, high = min(sizes), max(sizes)
    if text.count(":") > 1 or sizes[0] > sizes[1]:
        raise InputError(f"B doubles from the first value to the last, got B={text}; try B={low}:{high}")
    return [Decimal(2**bits) for bits in range(low.bit_length() - 1, high.bit_length())]


def _steps(variable: str, text: str, unit: str) -> list[Decimal]:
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
    """For one axis under all of them. A user's name for a variable is a caption, and never clashes."""
    known = sorted({each.label for each in ranges if each.variable != OTHER})
    if len(known) > 1:
        raise InputError(f"sweeps over different variables cannot share a figure, got {' and '.join(known)}")
    return " / ".join(dict.fromkeys(each.label for each in ranges if each.name != UNNAMED)) or UNNAMED
