"""The share of repair frames, as users write it."""

import re
from fractions import Fraction

from sparc_stream.base.checks import real_number
from sparc_stream.errors import InputError

_MOST_PERCENT = 10_000


def parse_share(value: float | str) -> Fraction:
    """From text such as "25%", or a number such as 0.25. A fraction keeps the count of frames exact."""
    if not isinstance(value, str):
        share = real_number("repair, where 0.25 is 25%,", value, 0, _MOST_PERCENT / 100)
        return Fraction(share).limit_denominator(10**6)
    match = re.fullmatch(r"\s*([0-9]{1,9}(\.[0-9]{0,9})?|\.[0-9]{1,9})\s*%\s*", value)
    if not match or Fraction(match[1]) > _MOST_PERCENT:
        raise InputError(
            f"repair must be a percentage from 0% to {_MOST_PERCENT}%, such as 25%; got {value!r}"
        )
    return Fraction(match[1]) / 100
