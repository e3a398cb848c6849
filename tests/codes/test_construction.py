"""The codewords: golden vectors, the written specification, and their power."""

import hashlib
from statistics import NormalDist

import numpy as np
import pytest

from sparc_stream import OuterPart, SparcCode, load_code
from sparc_stream.base import splitmix
from tests.support.specifications.matrix_and_waveforms import Specified

# These digests are a promise to everyone who has stored a codeword. Add to them; never change one.
GOLDEN = [
    ({"sections": 512, "section_size": 64, "rate": 0.6, "seed": 1}, "87cc8f9464d897705b91b1f2"),
    ({"sections": 511, "section_size": 2, "rate": 0.3, "seed": 0}, "d7310767a9545bc2dde82232"),
    (
        {"sections": 700, "section_size": 16, "rate": 1.4, "seed": 18446744073709551615},
        "afe4b49de60030c39c200d07",
    ),
    ({"sections": 5120, "section_size": 64, "rate": 1.4}, "8646530e3635fb8c72c7d7a2"),
    ({"sections": 3, "section_size": 4096, "rate": 1, "seed": 7}, "1c71eea6e1f5bc8e1f0452d6"),
    (
        {"sections": 2048, "section_size": 64, "rate": 2.6, "seed": 1, "coupling": "16,5,2,0.3,1.25"},
        "03ebec271059b6fe86b95861",
    ),
    (
        {"sections": 100, "section_size": 32, "rate": 1.2, "seed": 3, "power": [4, 3, 2, 1]},
        "5dcec94f83b90cdf932d4515",
    ),
    (
        {"sections": 40, "section_size": 8, "rate": 0.5, "seed": 5, "operator": "gaussian"},
        "69f620d759b1e7a40afce5e0",
    ),
    (
        {
            "sections": 300,
            "section_size": 16,
            "rate": 1.1,
            "seed": 2,
            "signed": True,
            "coupling": "3,1,1,0.3,1.2",
        },
        "f60f61e3f43f8364854535a4",
    ),
    ("r0.5", "aafe17477a652040b4cc8964"),
    ("r0.5-short", "36e97c85848275b678af027f"),
    ("r1", "c152d1ec27004ff4a11e9c79"),
    ("r1-short", "a2fd541497d8e883fca37062"),
    ("r1.5", "8a769475b146304341a8970c"),
    ("r1.5-short", "6039c19af0220284dbee9bd0"),
    ("r2", "b83471d695893a29dbe8c4e4"),
    ("r2-short", "489353aa3cc95b6dea64c7c1"),
    ("r2.5", "d20ea6f5e599793253ef43b6"),
    ("r2.5-short", "15faedf432d9b1e3ce4720dc"),
    ({"sections": 100, "section_size": 16, "rate": 0.4, "operator": "direct"}, "ab8541d8e41879d51260d60c"),
    ("bpsk-r0.5", "bba0a415d551d03f8477f429"),
    ("bec-0.1", "706892e0c32f72ea8c6629f1"),
    ("bsc-0.1", "c9e4b2175a30f6e48f1decb4"),
    ("z-0.1", "22e94126e43a39c34ae1beef"),
]


@pytest.mark.parametrize(("parameters", "digest"), GOLDEN)
def test_golden_codewords(parameters, digest):
    code = load_code(parameters) if isinstance(parameters, str) else SparcCode(**parameters)
    codeword = code.encode(np.arange(code.sections) ** 2 % code.alphabet)
    assert hashlib.sha256(codeword.astype("<f4").tobytes()).hexdigest()[:24] == digest


def test_the_generator_is_splitmix64():
    assert splitmix.words_at(0, [0, 1, 2]).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
        0x06C45D188009454F,
    ]


def test_no_gaussian_entry_depends_on_the_last_digits_of_a_maths_library():
    quantiles = np.array([32 * NormalDist().inv_cdf((k + 0.5) / 2**16) for k in range(2**16)])
    assert np.abs(quantiles % 1 - 0.5).min() > 1e-9  # libraries differ by about 1e-13


@pytest.mark.parametrize(
    "code",
    [
        SparcCode(1, 2, 0.1),
        SparcCode(32, 8, 0.7, seed=3),
        SparcCode(19, 64, 1.5, seed=2**63),
        SparcCode(33, 2, 0.1),
        SparcCode(33, 64, 1.5),
        SparcCode(80, 64, 2),
        SparcCode(200, 32, 8, coupling="2,1,1,0.3,1"),
        SparcCode(20, 4, 0.5, operator="gaussian"),
        SparcCode(36, 32, 1, coupling="4,2,1,0.3,1.2"),
        SparcCode(12, 4, 0.3, coupling="3,1,0,0,1", operator="gaussian"),
        SparcCode(21, 16, 1, power=[9, 2, 1.5]),
        SparcCode(33, 2, 0.5, signed=True),
        SparcCode(36, 32, 1, coupling="4,2,1,0.3,1.2", signed=True),
        SparcCode(20, 4, 0.5, operator="gaussian", signed=True),
        SparcCode(40, 4, 1, outer=16),
        SparcCode(70, 4, 1, seed=5, signed=True, outer=48),
        SparcCode(30, 128, 2, signed=True, outer=16),
        SparcCode(45, 8, 1, operator="gaussian", outer=32),
        SparcCode(91, 8, 1, coupling="3,1,1,0.3,1.2", signed=True, outer=32),
        SparcCode(1900, 2, 50, signed=True, outer=OuterPart(32, {16: 1, 2: 9})),  # the search is cut short
        SparcCode(
            150,
            4,
            2,
            signed=True,
            power=[4, 2, 1.5, 1],
            outer=[
                OuterPart(0, {0: 1, 1: 2}),
                OuterPart(16, {2: 3, 5: 1}, [0, 3, 1]),
                OuterPart(48, links=[0, 0, 1]),
            ],
        ),
    ],
    ids=str,
)
def test_codewords_follow_the_written_specification(code, rng):
    specified = Specified(code)
    for symbols in rng.integers(code.alphabet, size=(5, code.sections)):
        np.testing.assert_allclose(code.encode(symbols), specified.encode(symbols), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"operator": "gaussian"},
        {"coupling": "4,2,1,0.5,1.2"},
        {"power": [3, 2, 1]},
        {"signed": True},
        {"outer": 32, "power": [2, 1]},
    ],
    ids=str,
)
def test_power_is_one_by_design(options, rng):
    code = SparcCode(64, 16, 0.5, **options)
    assert np.mean(code.encode(rng.integers(16, size=(300, 64))) ** 2) == pytest.approx(1, abs=0.02)


def test_no_column_is_constant_for_coupled_blocks_to_share():
    code = SparcCode(128, 2, 0.5)  # takes every column of its transform
    differences = code.encode(np.eye(128, dtype=int)) - code.encode(np.zeros(128, int))
    assert np.abs(differences.mean(axis=1) / differences.std(axis=1)).max() < 0.5
