"""Checks on numbers from users. Each raises an `InputError` that calls the value by its `name`."""

import math
import sys
from numbers import Integral, Rational, Real

from sparc_stream.errors import InputError


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, if it is an integer from `least` to `most`. A bool is refused."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    if not least <= int(value) <= most:
        rule = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be {rule}, got {value}")
    return int(value)


def real_number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _fits_a_float(value):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if not least <= float(value) <= most:
        rule = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {rule}, got {value}")
    return float(value)


def _fits_a_float(value: Real) -> bool:
    """Whether the value is finite as a Python float."""
    if isinstance(value, Rational):  # converting a huge int would raise OverflowError
        return abs(value) <= sys.float_info.max  # type: ignore[operator]
    return math.isfinite(float(value))


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, got {value}")
    return number


def optional_positive(name: str, value: object) -> float | None:
    """Like `positive_number`, but None is allowed too."""
    return None if value is None else positive_number(name, value)


def seed_number(name: str, value: object) -> int:
    """Return `value` as an int, if it fits the 64 bits of a seed."""
    return whole_number(name, value, 0, 2**64 - 1)


def true_or_false(name: str, value: object) -> bool:
    """Return `value` if it is a Python or NumPy bool. Text such as "false" would otherwise count as true."""
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{name} must be true or false, got {value!r}")
    return bool(value)
