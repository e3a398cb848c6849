"""GAMP and VAMP: their iterations against a reference, their options, and the checks on their input."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import baseline
from sparc_stream import (
    GampDecoder,
    InputError,
    RateWarning,
    SparcCode,
    VampDecoder,
    parse_channel,
    sign_map,
)
from sparc_stream.kernels.decoder import iteration
from sparc_stream.simulation.frames import simulate
from tests.support.coding import run_frames
from tests.support.own_channels import PlainAwgn
from tests.support.specifications.matrix_and_waveforms import Specified

CHANNELS = ["awgn:snr=15", "bec:0.1", "bsc:0.05", "z:0.1", "bpsk:snr=3"]


def assert_follows_oracle(code, channel, operator, **options):
    _, [y], _ = simulate(code, channel, 0, np.arange(1))
    trace = GampDecoder(code, channel, t_max=4, **options).trace(y)
    assert len(trace) >= 3
    oracle = baseline.gamp(y, operator, channel, code.sections, code.section_size, code.signed)
    for ours, exact in zip(trace, oracle, strict=False):
        np.testing.assert_allclose(ours, exact, atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"sections": 64, "section_size": 16},
        {"sections": 37, "section_size": 64},
        {"sections": 40, "section_size": 256},
        {"sections": 90, "section_size": 2},
        {"sections": 30, "section_size": 8, "operator": "gaussian"},
        {"sections": 68, "section_size": 8, "coupling": "4,2,1,0.4,1.2"},
        {"sections": 36, "section_size": 4, "coupling": "3,1,1,0.4,1.2", "operator": "gaussian"},
        {"sections": 50, "section_size": 16, "power": [3, 2, 1]},
        {"sections": 90, "section_size": 2, "signed": True},
        {"sections": 50, "section_size": 16, "power": [3, 2, 1], "signed": True},
        {"sections": 30, "section_size": 8, "operator": "gaussian", "signed": True},
        {"sections": 68, "section_size": 8, "coupling": "4,2,1,0.4,1.2", "signed": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("text", CHANNELS)
def test_each_iteration_is_algorithm_1(options, text):
    channel = parse_channel(text)
    code = SparcCode(rate=0.9 * channel.capacity(), **options)
    assert_follows_oracle(code, channel, Specified(code).operator(channel.binary_input), skip_blocks=False)


@pytest.mark.parametrize(("text", "rate"), [("awgn:snr=100", 1.4), ("bec:0.1", 0.6)])
def test_a_full_size_code_follows_the_matrix_free_baseline(text, rate):
    code, channel = SparcCode(512, 64, rate), parse_channel(text)
    assert_follows_oracle(code, channel, baseline.hadamard_operator(code, channel.binary_input))


def test_llr_input_has_gnu_radios_sign():
    code, channel = SparcCode(128, 16, 0.5), parse_channel("bpsk:snr=2")
    _, y, _ = simulate(code, channel, 0, np.arange(4))
    from_llr = GampDecoder(code, parse_channel("llr"), t_max=3).decode(2 * 2 * y)
    np.testing.assert_allclose(
        from_llr.posteriors, GampDecoder(code, channel, t_max=3).decode(y).posteriors, atol=1e-4
    )


def test_the_general_output_step_agrees_with_the_closed_form():
    code = SparcCode(128, 32, 1.5)
    _, y, _ = simulate(code, PlainAwgn(), 0, np.arange(4))
    general = GampDecoder(code, PlainAwgn(), t_max=2).decode(y)
    closed = GampDecoder(code, parse_channel("awgn:snr=15"), t_max=2).decode(y)
    assert np.abs(general.posteriors - closed.posteriors).mean() < 1e-3


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("text", ["awgn:snr=1e12", "awgn:snr=1e-12", "awgn", "bpsk:snr=1e12", "bpsk", "llr"])
@pytest.mark.parametrize("shape", [(1, 2), (1, 4096), (40, 16)])
def test_extreme_samples_give_probabilities_and_spoil_only_their_frame(decoder, text, shape, rng):
    code, channel = SparcCode(*shape, 0.1), parse_channel(text)
    clean = code.encode(np.ones(code.sections, int))
    if channel.binary_input:
        clean = sign_map(clean)
    if text == "llr":
        clean *= 9
    signs = rng.choice([-1, 1], code.length)
    frames = np.array([0 * signs, 3e38 * signs, 1e-40 * signs, np.abs(signs), clean], np.float32)
    result = decoder(code, channel).decode(frames)
    np.testing.assert_allclose(result.posteriors.sum(axis=2), 1, atol=1e-4)
    assert ((result.estimated_ser >= 0) & (result.estimated_ser <= 1)).all()
    assert np.array_equal(result.posteriors[-1], decoder(code, channel).decode(frames[-1]).posteriors)


def test_a_rate_above_capacity_runs_with_a_warning():
    with pytest.warns(RateWarning, match=r"above the capacity of bec:0\.1, 0\.9;"):
        assert run_frames(SparcCode(512, 64, 0.95), "bec:0.1", 2).wrong.all()


def test_options_bound_the_work():
    code = SparcCode(512, 64, 0.6)
    assert (run_frames(code, "bec:0.1", 3, t_max=2).result.iterations == 2).all()
    assert (run_frames(code, "bec:0.1", 3, tolerance=1.0).result.iterations == 1).all()


def test_shapes_and_the_best_symbol():
    code, channel = SparcCode(20, 32, 1.2), parse_channel("awgn:snr=3")
    _, y, _ = simulate(code, channel, 0, np.arange(3))
    decoder = GampDecoder(code, channel)
    result = decoder.decode(y)
    assert np.array_equal(result.posteriors.argmax(axis=2), result.symbols)
    assert np.array_equal(decoder.decode(np.asfortranarray(y, float)).symbols, result.symbols)
    assert decoder.decode(y[0]).posteriors.shape == (20, 32)
    assert decoder.decode(y[:0]).symbols.shape == (0, 20)


def test_no_kind_of_array_makes_the_kernel_compile_again():
    decoder = GampDecoder(SparcCode(4, 4, 0.5), parse_channel("bec:0.1"))
    ones = np.ones(16, np.float32)
    for received in (
        np.frombuffer(ones.tobytes(), np.float32),
        ones.astype(">f4"),
        ones.astype(np.uint8),
        ones[::-1],
    ):
        assert np.array_equal(decoder.decode(received).posteriors, decoder.decode(ones).posteriors)
    assert len(iteration.decode.signatures) == 1


def test_threads_can_share_a_decoder():
    code, channel = SparcCode(256, 64, 0.68), parse_channel("bec:0.1")
    _, y, _ = simulate(code, channel, 0, np.arange(24))
    decoder = GampDecoder(code, channel)
    with ThreadPoolExecutor(4) as pool:
        shared = [result.posteriors for result in pool.map(decoder.decode, y)]
    assert np.array_equal(shared, decoder.decode(y).posteriors)


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        ("awgn:3dB", np.nan, r"finite, got NaN at \[1, 5\]"),
        ("bpsk:3dB", np.inf, "finite, got inf"),
        ("llr", np.nan, "got NaN"),
        ("bsc:0.1", 0, "bsc:0.1 must be one of -1, 1, got 0"),
        ("bec:0.1", 0.5, "one of -1, 0, 1, got 0.5"),
    ],
)
def test_values_outside_the_alphabet_are_named(text, value, message):
    received = np.ones((2, 16))
    received[1, 5] = value
    with pytest.raises(InputError, match=message):
        GampDecoder(SparcCode(4, 4, 0.5), parse_channel(text)).decode(received)


def test_other_mistakes_are_named():
    code, channel = SparcCode(4, 4, 0.5), parse_channel("bec:0.1")
    with pytest.raises(InputError, match=r"shape \(frames, 16\)"):
        GampDecoder(code, channel).decode(np.ones((2, 15)))
    with pytest.raises(InputError, match="parse_channel"):
        GampDecoder(code, "bec:0.1")
    with pytest.raises(InputError, match="t_max"):
        GampDecoder(code, channel, t_max=0)
    with pytest.raises(InputError, match="needs the hadamard operator"):
        VampDecoder(SparcCode(4, 4, 0.5, operator="gaussian"), channel)
