"""Parses `ByteSource`'s `repair`: the "share" of repair frames, or how many to add for each data frame."""

import re
from fractions import Fraction

from sparc_stream.base.checks import real_number
from sparc_stream.errors import InputError

_MOST_PERCENT = 10_000
_LARGEST_DENOMINATOR = 10**6  # so that the float 0.2 becomes exactly 1/5
_PERCENTAGE = re.compile(r"\s*(?P<percent>[0-9]{1,9}(\.[0-9]{0,9})?|\.[0-9]{1,9})\s*%\s*")  # 25%, 2.5% or .5%


def parse_share(value: float | str) -> Fraction:
    """Read text such as "25%", or a number such as 0.25.

    The result is a `Fraction` because the count of repair frames is rounded up, so a float's error could add
    a frame.
    """
    if not isinstance(value, str):
        share = real_number("repair, where 0.25 is 25%,", value, 0, _MOST_PERCENT / 100)
        return Fraction(share).limit_denominator(_LARGEST_DENOMINATOR)
    match = _PERCENTAGE.fullmatch(value)
    if not match or Fraction(match["percent"]) > _MOST_PERCENT:
        raise InputError(
            f"repair must be a percentage from 0% to {_MOST_PERCENT}%, such as 25%; got {value!r}"
        )
    return Fraction(match["percent"]) / 100
