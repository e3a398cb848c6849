"""The codewords and parameters of direct codes, whose sections do not overlap."""

import numpy as np
import pytest

from sparc_stream import (
    InputError,
    OuterPart,
    load_code,
    save_code,
)
from sparc_stream.codes.book import fingerprint
from tests.support.coding import SMALL_DIRECT, direct_code
from tests.support.specifications.direct_codes import SpecifiedDirect


@pytest.mark.parametrize(
    "code",
    [
        direct_code(50, 2, 1),
        direct_code(21, 8, 0.2, signed=False, seed=3),
        direct_code(5, 4096, 0.4),
        direct_code(40, 2, 0.4, outer=32, seed=2**64 - 1),
        direct_code(37, 4, 0.5, outer=48),
        direct_code(60, 16, 0.3, signed=False, outer=[OuterPart(16), OuterPart(16, {2: 1, 5: 1})]),
    ],
    ids=str,
)
def test_the_codewords_are_those_of_the_manual(code, rng):
    symbols = rng.integers(code.alphabet, size=code.sections)
    assert code.encode(symbols).tolist() == SpecifiedDirect(code).encode(symbols).tolist()


def test_a_section_with_all_its_samples_sends_orthogonal_rows_on_samples_of_its_own():
    code = direct_code(20, 8, 0.5)
    messages = np.zeros((16, 20), int)
    messages[:, 7] = np.arange(16)
    codewords = code.encode(messages)
    own = codewords[:, np.ptp(codewords, axis=0) > 0]
    assert (own @ own.T == np.kron([[1, -1], [-1, 1]], 8 * np.eye(8))).all()


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"rate": 1.2}, "try a rate of 1 or less"),
        ({"rate": 0.8, "outer": 512}, "try a rate of 0.5501 or less, or 256 checks"),
        ({"rate": 1, "outer": 16}, "try a rate of 0.9803 or less$"),
        ({"coupling": "2,1,1,0.3,1"}, "takes no coupling; leave that out"),
        ({"power": [2, 1]}, "takes no power; leave that out"),
        ({"size": 2, "signed": False}, "try signed sections or a section_size of 4"),
    ],
)
def test_impossible_parameters_name_the_nearest_valid_choice(change, advice):
    with pytest.raises(InputError, match=advice):
        direct_code(**{"sections": 300, "size": 4, "rate": 0.5} | change)


def test_the_advice_for_impossible_parameters_can_be_followed():
    codes = (
        direct_code(300, 4, 0.5501, outer=512),
        direct_code(300, 4, 0.8, outer=256),
        direct_code(300, 4, 0.9803, outer=16),
    )
    assert [code.length for code in codes] == [1636, 1125, 918]


def test_a_code_file_and_a_fingerprint_keep_the_operator(tmp_path):
    save_code(SMALL_DIRECT, tmp_path / "code.toml")
    assert load_code(tmp_path / "code.toml") == SMALL_DIRECT
    others = [direct_code(330, 4, 0.5, operator=name) for name in ("direct", "hadamard", "gaussian")]
    assert len({fingerprint(code) for code in others}) == 3
