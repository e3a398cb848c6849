"""The errors and warnings that the package raises on purpose, and the checks that most often raise them."""

import math
import sys
from numbers import Integral, Real


class SparcError(Exception):
    """Base of every deliberate error. The message is complete without a traceback."""


class InputError(SparcError, ValueError):
    """A parameter, an array, a file or a message breaks a rule, which the message names."""


class BlockError(SparcError, RuntimeError):
    """A block failed and stopped its flowgraph. `block` is the block's name."""

    def __init__(self, block: str, reason: str) -> None:
        super().__init__(block, reason)
        self.block = block
        self.reason = reason

    def __str__(self) -> str:
        return f"block {self.block!r} failed: {self.reason}"


class RateWarning(UserWarning):
    """The code's rate is more than the channel, or the decoder, can carry."""


def describe(error: BaseException) -> str:
    """One line about an error, with its type only where the message may not stand alone."""
    if isinstance(error, SparcError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, if it is one from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    if not least <= int(value) <= most:
        rule = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be {rule}, got {value}")
    return int(value)


def real_number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite one from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= sys.float_info.max:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if not least <= float(value) <= most:
        rule = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {rule}, got {value}")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite one above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, got {value}")
    return number


def seed_number(name: str, value: object) -> int:
    """Return `value` as an int, if it fits the 64 bits of a seed."""
    return whole_number(name, value, 0, 2**64 - 1)
