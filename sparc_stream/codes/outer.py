"""The parameters of an outer LDPC code, and the checks on them. graph.py builds the code's graph.

An outer code divides a frame's sections into equal *parts*, each with its own parity checks and degree
distribution. A section's *degree* is the number of checks in which it takes part. A *share* is a relative
weight, given as a whole number.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError

GROUP = 16  # sections and checks come in groups of this many
MAX_DEGREE = 16
MAX_PARTS = 64
MAX_SHARE = 10**6
CHECKSUM_BITS = 16  # the shortest checksum; it is rounded up to whole sections


@dataclass(frozen=True, init=False, repr=False)
class OuterPart:
    """One of the equal parts into which an outer LDPC code divides the sections of a frame.

    Args:
        checks: The part's number of parity checks, and so of parity sections: a multiple of 16.
        degrees: The degree distribution of the part's sections that are not parity. A section's degree is
            the number of checks that it is in, from 0 to 16. This maps each degree to the relative share of
            the sections that have it. Shares are whole numbers, such as percentages.
        links: One share for each part of the code, in order. The shares say how the edges from this part's
            non-parity sections are divided among the parts' checks. By default they are in proportion to
            the parts' numbers of checks.

    Example:
        >>> OuterPart(512, degrees={3: 40, 2: 60})
        OuterPart(checks=512, degrees={2: 60, 3: 40})
    """

    checks: int
    degrees: tuple[tuple[int, int], ...]
    links: tuple[int, ...] | None

    def __init__(
        self,
        checks: int,
        degrees: Mapping[int, int] | Iterable[tuple[int, int]] = ((2, 1), (3, 1)),
        links: Sequence[int] | None = None,
    ) -> None:
        checks = whole_number("outer: checks", checks, 0)
        if checks % GROUP != 0:
            raise InputError(
                f"outer: checks must be a multiple of {GROUP}, got {checks}; "
                f"try {nearest_multiples(checks, GROUP)}"
            )
        vars(self).update(  # the dataclass is frozen
            checks=checks,
            degrees=_valid_degrees(degrees),
            links=None if links is None else _valid_shares("links", links),
        )

    def to_fields(self) -> dict[str, Any]:
        """The part's arguments as a dict for TOML or JSON. The degrees become text, as keys there must be."""
        fields: dict[str, Any] = {
            "checks": self.checks,
            "degrees": {str(degree): share for degree, share in self.degrees},
        }
        if self.links is not None:
            fields["links"] = list(self.links)
        return fields

    def __repr__(self) -> str:
        links = "" if self.links is None else f", links={self.links}"
        return f"OuterPart(checks={self.checks}, degrees={dict(self.degrees)}{links})"


Outer = int | OuterPart | Sequence[OuterPart | Mapping[str, Any]]


def valid_outer(value: Outer | None) -> tuple[OuterPart, ...] | None:
    """Check `SparcCode`'s argument `outer`, and return it as parts.

    The argument may be a number of checks, one part, or a list of parts. A part may be given as a dict.
    """
    if value is None:
        return None
    given: Any = value
    if isinstance(given, Integral):
        given = [{"checks": given}]
    elif isinstance(given, OuterPart | Mapping):
        given = [given]
    if not isinstance(given, list | tuple) or not 1 <= len(given) <= MAX_PARTS:
        raise InputError(
            f"outer must be a number of checks or a list of 1 to {MAX_PARTS} parts, got {value!r:.80}"
        )
    parts = tuple(map(_as_part, given))
    if not any(part.checks for part in parts):
        raise InputError(f"an outer code needs checks; try {GROUP}, or leave it out")
    for number, part in enumerate(parts):
        if part.links is not None:
            _check_links(number, part.links, parts)
    return parts


def nearest_multiples(value: int, factor: int) -> str:
    """The positive multiples of `factor` on either side of `value`, as advice such as "96 or 112"."""
    below = value - value % factor
    if below == 0:
        return str(factor)
    return f"{below} or {below + factor}"


def _check_links(number: int, links: tuple[int, ...], parts: tuple[OuterPart, ...]) -> None:
    if len(links) != len(parts):
        raise InputError(
            f"outer: links needs a share for each of the {len(parts)} parts, "
            f"and part {number} has {len(links)}"
        )
    for target, share in enumerate(links):
        if share > 0 and parts[target].checks == 0:
            raise InputError(
                f"outer: part {number} links to part {target}, which has no checks; make that share 0"
            )


def _as_part(value: object) -> OuterPart:
    if isinstance(value, OuterPart):
        return value
    if isinstance(value, Mapping) and "checks" in value and set(value) <= {"checks", "degrees", "links"}:
        return OuterPart(**value)
    raise InputError(
        f"outer: a part has checks, and may have degrees and links; got {value!r:.80}. "
        "In a code file, the code's own keys go above the first table"
    )


def _valid_degrees(given: Mapping[int, int] | Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Return the pairs (degree, share) in order of degree, leaving out any pair whose share is 0."""
    try:
        distribution = dict(given)
    except (TypeError, ValueError):
        raise InputError(
            f"outer: degrees must map each degree to its share, such as {{2: 60, 3: 40}}, got {given!r}"
        ) from None
    degrees = [whole_number("outer: each degree", _key_as_number(key), 0, MAX_DEGREE) for key in distribution]
    shares = _valid_shares("degrees", list(distribution.values()))
    pairs = [(degree, share) for degree, share in zip(degrees, shares, strict=True) if share > 0]
    return tuple(sorted(pairs))


def _key_as_number(key: object) -> object:
    """Convert a key of TOML or JSON, such as "3", to an int.

    Other spellings, such as "03", are left for the caller to refuse, since they could give a degree twice.
    """
    if isinstance(key, str) and re.fullmatch("[1-9]?[0-9]", key):
        return int(key)
    return key


def _valid_shares(name: str, values: object) -> tuple[int, ...]:
    if not isinstance(values, list | tuple):
        raise InputError(f"outer: {name} must be a list of whole numbers, got {values!r:.80}")
    shares = tuple(whole_number(f"outer: each share in {name}", value, 0, MAX_SHARE) for value in values)
    if not any(shares):
        raise InputError(f"outer: {name} needs a share above 0")
    return shares
