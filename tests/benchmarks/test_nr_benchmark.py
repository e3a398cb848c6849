"""The simulation of 5G NR's LDPC codes in benchmarks/, on a toy base graph that needs no optional package."""

import math
import sys

import numpy as np
import pytest

from benchmarks import nr_ldpc
from benchmarks.nr_channels import Bec, Bpsk, Bsc, Qam, ZChannel, pam_constellation
from benchmarks.nr_code import (
    CERTAIN_LLR,
    BaseGraph,
    Circulant,
    CodeBlock,
    Lifting,
    choose_base_graph,
    choose_lifting,
    read_base_graph,
    update_layers,
)
from benchmarks.nr_ldpc import Count, NoCrossingError, find_crossing

# Each row maps columns to shifts. As in base graph 2, ten columns hold information, and two are punctured.
TOY_ROWS = [
    {0: 1, 2: 3, 3: 0, 4: 6, 10: 0},
    {1: 2, 2: 5, 4: 1, 5: 4, 11: 0},
    {0: 4, 1: 9, 3: 2, 5: 1, 12: 0},
    {0: 3, 2: 1, 5: 6, 6: 2, 7: 0, 13: 0},
    {1: 5, 3: 4, 4: 3, 8: 1, 9: 2, 14: 0},
]
TOY_GRAPH = BaseGraph(
    number=2,
    information_columns=10,
    rows=[[Circulant(column, (shift,) * 8) for column, shift in row.items()] for row in TOY_ROWS],
)
# 40 bits give Z = 7: bits 0 to 13 are punctured, 40 to 69 are filler, and 70 to 104 are parity.
TOY_BITS = 40
TOY_BUFFER = [*range(14, 40), *range(70, 105)]


@pytest.mark.parametrize(
    ("bits", "code_rate", "number"),
    [(292, 0.9, 2), (293, 0.9, 1), (3824, 0.67, 2), (3824, 0.68, 1), (3825, 0.5, 1), (3840, 0.25, 2)],
)
def test_the_base_graph_follows_the_length_and_the_rate(bits, code_rate, number):
    assert choose_base_graph(bits, code_rate) == number


@pytest.mark.parametrize(
    ("number", "bits", "size", "set_index"),
    [
        (1, 8448, 384, 1),
        (1, 4096, 192, 1),
        (1, 1024, 48, 1),
        (2, 1024, 104, 6),
        (2, 641, 72, 4),
        (2, 640, 72, 4),
        (2, 561, 64, 0),
        (2, 560, 72, 4),
        (2, 193, 26, 6),
        (2, 192, 32, 0),
    ],
)
def test_the_lifting_is_the_smallest_that_holds_the_bits(number, bits, size, set_index):
    assert choose_lifting(number, bits) == Lifting(size, set_index)


def test_a_message_beyond_one_code_block_is_refused():
    with pytest.raises(ValueError, match="at most 8448 bits, got 8449"):
        choose_lifting(1, 8449)


def test_rate_matching_skips_punctured_and_filler_bits_and_interleaves():
    block = CodeBlock(TOY_GRAPH, TOY_BITS, symbols=10, bits_per_symbol=4)
    assert block.sent_positions[0].tolist() == [14, 24, 34, 74]
    assert block.sent_positions[-1].tolist() == [23, 33, 73, 83]


def test_repeated_bits_add_up_and_filler_bits_are_known():
    symbols = len(TOY_BUFFER) + 2
    block = CodeBlock(TOY_GRAPH, TOY_BITS, symbols, bits_per_symbol=1)
    expected = np.zeros(105)
    expected[TOY_BUFFER] = 1
    expected[[14, 15]] = 2
    expected[40:70] = CERTAIN_LLR
    assert block.codeword_llrs(np.ones((symbols, 1))).tolist() == expected.tolist()


@pytest.mark.slow
def test_the_kernel_follows_the_tanh_rule_check_by_check():
    size = 11
    llrs = np.random.default_rng(0).normal(1, 2, (15, size))
    ratios = np.exp(llrs)
    columns = np.array([column for row in TOY_ROWS for column in row])
    shifts = np.array([shift for row in TOY_ROWS for shift in row.values()])
    row_starts = np.cumsum([0, *map(len, TOY_ROWS)])
    messages = np.ones((len(columns), size))
    check_llrs = [np.zeros((size, len(row))) for row in TOY_ROWS]
    for _ in range(3):
        update_layers(ratios, messages, row_starts, columns, shifts)
        for row, row_llrs in zip(TOY_ROWS, check_llrs, strict=True):
            for check in range(size):
                bits = (list(row), [(check + shift) % size for shift in row.values()])
                extrinsic = llrs[bits] - row_llrs[check]
                tanhs = np.tanh(extrinsic / 2)
                row_llrs[check] = 2 * np.arctanh(tanhs.prod() / tanhs)
                llrs[bits] = extrinsic + row_llrs[check]
    np.testing.assert_allclose(np.log(ratios), llrs, atol=1e-5)


@pytest.mark.slow
def test_a_frame_is_right_only_if_every_information_bit_is_recovered():
    block = CodeBlock(TOY_GRAPH, TOY_BITS, len(TOY_BUFFER), bits_per_symbol=1)
    clean = np.full(block.sent_positions.shape, 5.0)
    one_flipped = np.where(block.sent_positions == 20, -5.0, clean)
    parity_erased = np.where(block.sent_positions >= 70, 0.0, clean)
    assert block.recovers_zeros(clean, iterations=1)
    assert block.recovers_zeros(one_flipped, iterations=10)
    assert not block.recovers_zeros(one_flipped, iterations=1)
    assert not block.recovers_zeros(parity_erased, iterations=10)


def test_an_axis_of_64qam_has_the_levels_of_the_standard():
    levels, labels = pam_constellation(3)
    assert (labels @ [4, 2, 1]).tolist() == list(range(8))
    assert levels * math.sqrt(21) == pytest.approx([3, 1, 5, 7, -3, -1, -5, -7])


@pytest.mark.parametrize(
    ("channel", "bits_per_sample"),
    [
        (Bec(0.1), 0.9),
        (Bsc(0.1), 0.531),
        (ZChannel(0.1), 0.758),
        (Bpsk(0.19), 0.5),
        (Qam(0.19, 2), 0.5),
        (Qam(1.83, 2, fading=True), 0.5),
    ],
    ids=str,
)
def test_the_llrs_carry_the_known_information_of_the_channel(channel, bits_per_sample):
    llrs = channel.llrs(200_000, np.random.default_rng(0))
    per_bit = 1 - np.log2(1 + np.exp(-llrs)).mean(axis=0)
    assert per_bit.sum() / channel.samples_per_symbol == pytest.approx(bits_per_sample, abs=0.006)


def test_qam_llrs_predict_their_own_errors_and_the_first_bits_are_the_safest():
    llrs = Qam(13, 6).llrs(100_000, np.random.default_rng(0))
    wrong = (llrs < 0).mean(axis=0)
    predicted = (1 / (1 + np.exp(abs(llrs)))).mean(axis=0)
    assert wrong == pytest.approx(predicted, rel=0.04)
    assert wrong[0:2].max() < wrong[2:4].min()
    assert wrong[2:4].max() < wrong[4:6].min()


@pytest.mark.parametrize("start", [2.0, 2.7])
@pytest.mark.parametrize("easier", [0.1, -0.1])
def test_the_search_finds_the_crossing_from_either_side(start, easier):
    def measure(position):
        fer = 0.01 * 2 ** ((2.33 - position) / easier)
        return Count(frames=10**9, errors=round(fer * 10**9))

    assert find_crossing(measure, start, easier) == pytest.approx(2.33)


def test_a_search_that_never_crosses_ends():
    with pytest.raises(NoCrossingError):
        find_crossing(lambda _: Count(frames=100, errors=100), 0, 0.1)


def test_the_tables_are_read_without_importing_their_package(tmp_path, monkeypatch):
    codes = tmp_path / "sionna" / "codes"
    codes.mkdir(parents=True)
    (codes.parent / "__init__.py").write_text("raise AssertionError('imported')")
    (codes / "5G_bg2.csv").write_text("Row;Column;Set;\n;;0;1\n0;0;9;17\n;3;4;5\n1;2;6;7\n")
    monkeypatch.syspath_prepend(tmp_path)
    rows = [[Circulant(0, (9, 17)), Circulant(3, (4, 5))], [Circulant(2, (6, 7))]]
    assert read_base_graph(2) == BaseGraph(2, 10, rows)


def test_a_row_prints_its_points_and_its_result(monkeypatch, capsys):
    monkeypatch.setattr(nr_ldpc, "read_base_graph", lambda _: TOY_GRAPH)
    monkeypatch.setitem(nr_ldpc.ROWS, "toy", nr_ldpc.SnrSearch(TOY_BITS, 0.5, Bpsk, start_db=3))
    nr_ldpc.main(["toy", "--iterations", "10", "--errors", "5", "--frames", "200"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "toy: 40 bits, 10 iterations"
    assert lines[1].startswith("  3.00 dB: 5 wrong in ")
    assert " wrong in 200 frames" in lines[-2]
    assert lines[-1].startswith("toy: FER 0.01 at ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["z-0.1"], "pip install --no-deps sionna"),
        (["awgn-9"], "unknown row 'awgn-9'"),
        (["--iterations", "0"], "--iterations must be at least 1, got 0"),
    ],
)
def test_the_command_says_what_is_wrong(arguments, message, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(SystemExit) as exit_info:
        nr_ldpc.main(arguments)
    assert exit_info.value.code != 0
    assert message in capsys.readouterr().err
