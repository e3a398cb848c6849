"""An outer code's parameters, in a code's repr and in its fingerprint."""

import dataclasses

from sparc_stream import (
    OuterPart,
    SparcCode,
    load_code,
)
from sparc_stream.codes.book import fingerprint

SHORT = load_code("r1-short")


def test_a_codes_repr_makes_the_same_code():
    assert eval(repr(SHORT)) == SHORT


def test_each_difference_in_an_outer_code_changes_the_fingerprint():
    part = OuterPart(32, {2: 1, 3: 1})
    others = [OuterPart(48), OuterPart(32, {2: 1, 3: 2}), dataclasses.replace(part, links=[1])]
    codes = [SparcCode(99, 4, 1, outer=outer) for outer in (None, part, *others)]
    codes.append(SparcCode(99, 4, 1.5, signed=True))
    assert len({code.length for code in codes}) == 1
    assert len(set(map(fingerprint, codes))) == len(codes)
