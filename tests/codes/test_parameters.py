"""The rules that a code's parameters obey."""

import pytest

from sparc_stream import Coupling, InputError, OuterPart, SparcCode


def test_the_rate_is_the_nearest_that_a_whole_length_gives():
    code = SparcCode(512, 64, 1.4)
    assert (code.length, code.message_bits, code.rate) == (2194, 3072, 3072 / 2194)


def test_codes_are_values():
    same_length = SparcCode(8, 4, 0.5001, coupling=Coupling(2, 1, 1, 0.3, 1))
    assert SparcCode(8, 4, 0.5, coupling="2,1,1,0.3,1") == same_length
    assert SparcCode(8, 4, 0.5) != SparcCode(8, 4, 0.5, seed=1)
    with pytest.raises(AttributeError):
        SparcCode(8, 4, 0.5).seed = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"section_size": 48}, "power of two, got 48; try 32 or 64"),
        ({"section_size": 8192}, "from 2 to 4096"),
        ({"sections": 0}, "sections must be at least 1"),
        ({"sections": 2.5}, "whole number"),
        ({"sections": 10**30}, r"at most 2\^26"),
        ({"rate": 0}, "rate must be above zero"),
        ({"rate": float("nan")}, "finite"),
        ({"rate": 10**400}, "finite"),
        ({"rate": 1e-9}, r"2\^24 samples"),
        ({"rate": 1e9}, r"2\^24 samples"),
        ({"seed": -1}, "seed must be from 0"),
        ({"operator": "fourier"}, "'hadamard' or 'gaussian'"),
        ({"operator": "gaussian", "sections": 8192}, "Gaussian matrix"),
        ({"coupling": "7,2,1,0.3,1.1"}, "multiple of L_c = 7, got 512; try 511 or 518"),
        ({"coupling": "8,2,1"}, "try 16,2,2,0.3,1.1"),
        ({"coupling": "8,9,1,0.3,1"}, "w_b must be from 1 to 8, got 9"),
        ({"coupling": "8,2,1,0.3,8"}, "beta_seed must be below"),
        ({"coupling": "512,2,1,0.3,1", "rate": 10}, "row block with none"),
        ({"power": [1, 0]}, "above zero"),
        ({"power": "flat"}, "list of relative powers"),
        ({"power": [1] * 513}, "more than the 512 sections"),
        ({"signed": "false"}, "signed must be true or false"),
        ({"outer": 100}, "multiple of 16, got 100; try 96 or 112"),
        ({"outer": 0}, "needs checks; try 16"),
        ({"outer": True}, "checks must be a whole number"),
        ({"outer": "512"}, "a number of checks or a list"),
        ({"outer": 64, "section_size": 2}, "try signed sections or a section_size of 4"),
        ({"outer": 64, "section_size": 256, "signed": True}, "got 512; try a section_size of 128"),
        ({"outer": 64, "sections": 2**16}, "65536 sections at most.*try 65469 sections"),
        ({"outer": 64, "coupling": "64,2,1,0.3,1"}, "try an L_c of 36 or less"),
        ({"outer": [OuterPart(16), OuterPart(1024)]}, r"part 1 has \d+ sections, too few to hold its 1024"),
        ({"outer": [OuterPart(16, links=[1, 1])]}, "each of the 1 parts, and part 0 has 2"),
        (
            {"outer": [OuterPart(0), OuterPart(16, links=[1, 1])]},
            "part 1 links to part 0, which has no checks",
        ),
        ({"outer": [{"checks": 16, "degree": {2: 1}}]}, "may have degrees and links"),
        ({"outer": [{"checks": 16, "degrees": 2.5}]}, "must map each degree to its share"),
        ({"outer": [{"checks": 16, "degrees": {2: 0.5}}]}, "each share in degrees must be a whole number"),
        ({"outer": [{"checks": 16, "degrees": {17: 1}}]}, "each degree must be from 0 to 16"),
    ],
)
def test_impossible_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        SparcCode(**{"sections": 512, "section_size": 64, "rate": 0.5, **change})
