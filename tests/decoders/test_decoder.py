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
    load_code,
    parse_channel,
    sign_map,
)
from sparc_stream.kernels.decoder import iteration
from sparc_stream.simulation.frames import simulate
from tests.support.own_channels import Laplace, PlainAwgn, TwoBitReceiver
from tests.support.specifications.matrix_and_waveforms import Specified

CHANNELS = ["awgn:snr=15", "bec:0.1", "bsc:0.05", "z:0.1", "bpsk:snr=3"]


def run(code, channel, frames, decoder=GampDecoder, assumed=None, **options):
    """Which frames were wrong, and the result."""
    channel = parse_channel(channel, code.rate) if isinstance(channel, str) else channel
    sent, received, _ = simulate(code, channel, 0, np.arange(frames))
    believed = parse_channel(assumed) if assumed else channel
    result = decoder(code, believed, **options).decode(received, posteriors=False)
    return (result.symbols != sent).any(axis=1), result


def assert_follows_oracle(code, channel, operator, **options):
    _, [y], _ = simulate(code, channel, 0, np.arange(1))
    trace = GampDecoder(code, channel, t_max=4, **options).trace(y)
    assert len(trace) >= 3
    for ours, exact in zip(
        trace,
        baseline.gamp(y, operator, channel, code.sections, code.section_size, code.signed),
        strict=False,
    ):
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


OPERATING_POINTS = [
    ("awgn:snr=100", 1.4),
    ("bec:0.1", 0.6),
    ("bsc:0.1", 0.33),
    ("z:0.1", 0.48),
    ("bpsk:ebn0=3.5dB", 0.5),
]


@pytest.mark.parametrize("sections", [512, 511, 600])
@pytest.mark.parametrize(("text", "rate"), OPERATING_POINTS)
def test_at_most_two_frames_in_a_thousand_are_wrong(text, rate, sections):
    wrong, result = run(SparcCode(sections, 64, rate, seed=1), text, 1000)
    assert wrong.sum() <= 2
    assert np.array_equal(result.converged, ~wrong)


@pytest.mark.parametrize(("size", "rate"), [(2, 0.3), (4, 0.42)])
def test_small_sections(size, rate):
    assert run(SparcCode(512, size, rate), "bec:0.1", 1000)[0].mean() < 0.02


@pytest.mark.parametrize("size", [2**k for k in range(1, 13)])
def test_every_section_size(size):
    assert not run(SparcCode(24, size, 0.15), "bec:0.1", 5)[0].any()


def test_above_the_threshold_frames_fail_say_so_and_are_given_up_early():
    wrong, result = run(SparcCode(512, 64, 0.75), "bec:0.1", 100)
    assert wrong.all()
    assert not result.converged.any()
    assert result.iterations.mean() < 50


@pytest.mark.parametrize(
    ("size", "text", "rate"), [(64, "awgn:snr=100", 1.6), (64, "bsc:0.1", 0.385), (2, "bec:0.1", 0.41)]
)
def test_at_the_threshold_the_flag_tells_right_from_wrong(size, text, rate):
    wrong, result = run(SparcCode(512, size, rate), text, 300)
    assert 0.05 < wrong.mean() < 0.95
    assert not (wrong & result.converged).any()
    assert (~wrong & ~result.converged).mean() < 0.01


@pytest.mark.parametrize(
    ("text", "assumed", "rate"), [("awgn:snr=5", "awgn:snr=1e9", 1.3), ("bsc:0.5", "bsc:0", 0.33)]
)
def test_a_channel_far_worse_than_stated_is_not_mistaken_for_success(text, assumed, rate):
    assert not run(SparcCode(512, 64, rate), text, 20, assumed=assumed)[1].converged.any()


@pytest.mark.parametrize(("text", "rate"), [("awgn:snr=15", 1.3), ("bpsk:ebn0=3.5dB", 0.5)])
def test_noise_need_not_be_stated(text, rate):
    assert not run(SparcCode(512, 64, rate), text, 100, assumed=text[:4])[0].any()


@pytest.mark.parametrize("symbols", [np.zeros(512, int), np.full(512, 63), np.arange(512) % 64])
def test_regular_messages_decode_as_well_as_random_ones(symbols, rng):
    code, channel = SparcCode(512, 64, 0.6), parse_channel("bec:0.1")
    received = channel.transmit(sign_map(code.encode([symbols] * 20)), rng)
    assert (GampDecoder(code, channel).decode(received).symbols == symbols).all()


def test_llr_input_has_gnu_radios_sign():
    code, channel = SparcCode(128, 16, 0.5), parse_channel("bpsk:snr=2")
    _, y, _ = simulate(code, channel, 0, np.arange(4))
    from_llr = GampDecoder(code, parse_channel("llr"), t_max=3).decode(2 * 2 * y)
    np.testing.assert_allclose(
        from_llr.posteriors, GampDecoder(code, channel, t_max=3).decode(y).posteriors, atol=1e-4
    )


@pytest.mark.parametrize(("channel", "rate"), [(Laplace(), 0.4), (TwoBitReceiver(), 0.7)], ids=str)
def test_a_users_channel_decodes(channel, rate):
    wrong, result = run(SparcCode(128, 32, rate), channel, 10)
    assert not wrong.any()
    assert result.converged.all()


def test_the_general_output_step_agrees_with_the_closed_form():
    code = SparcCode(128, 32, 1.5)
    _, y, _ = simulate(code, PlainAwgn(), 0, np.arange(4))
    general, closed = (
        GampDecoder(code, c, t_max=2).decode(y) for c in (PlainAwgn(), parse_channel("awgn:snr=15"))
    )
    assert np.abs(general.posteriors - closed.posteriors).mean() < 1e-3


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("text", ["awgn:snr=1e12", "awgn:snr=1e-12", "awgn", "bpsk:snr=1e12", "bpsk", "llr"])
@pytest.mark.parametrize("shape", [(1, 2), (1, 4096), (40, 16)])
def test_extreme_samples_give_probabilities_and_spoil_only_their_frame(decoder, text, shape, rng):
    code, channel = SparcCode(*shape, 0.1), parse_channel(text)
    clean = code.encode(np.ones(code.sections, int))
    clean = sign_map(clean) * (9 if text == "llr" else 1) if channel.binary_input else clean
    signs = rng.choice([-1, 1], code.length)
    frames = np.array([0 * signs, 3e38 * signs, 1e-40 * signs, np.abs(signs), clean], np.float32)
    result = decoder(code, channel).decode(frames)
    np.testing.assert_allclose(result.posteriors.sum(axis=2), 1, atol=1e-4)
    assert ((result.estimated_ser >= 0) & (result.estimated_ser <= 1)).all()
    assert np.array_equal(result.posteriors[-1], decoder(code, channel).decode(frames[-1]).posteriors)


@pytest.mark.parametrize("text", ["bec:0", "bsc:0", "bsc:1", "z:0", "awgn:snr=1e12", "bpsk:snr=1e12"])
@pytest.mark.parametrize("shape", [(1, 2, 0.02), (1, 64, 0.05), (200, 2, 0.25), (64, 64, 0.5)])
def test_noiseless_channels(text, shape):
    wrong, result = run(SparcCode(*shape), text, 10)
    assert not wrong.any()
    assert result.converged.all()


@pytest.mark.parametrize("text", ["bec:1", "bsc:0.5", "z:1", "awgn:snr=1e-9"])
def test_useless_channels_leave_the_prior(text):
    _, result = run(SparcCode(32, 8, 0.5), text, 3)
    assert not result.converged.any()
    assert result.estimated_ser == pytest.approx(7 / 8, abs=1e-3)


def test_a_rate_above_capacity_runs_with_a_warning():
    with pytest.warns(RateWarning, match=r"above the capacity of bec:0\.1, 0\.9;"):
        assert run(SparcCode(512, 64, 0.95), "bec:0.1", 2)[0].all()


def test_options_bound_the_work():
    code = SparcCode(512, 64, 0.6)
    assert (run(code, "bec:0.1", 3, t_max=2)[1].iterations == 2).all()
    assert (run(code, "bec:0.1", 3, tolerance=1.0)[1].iterations == 1).all()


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


@pytest.mark.parametrize(
    ("text", "rate"), [("awgn:snr=100", 1.6233), ("bec:0.1", 0.6692), ("bsc:0.1", 0.3867), ("z:0.1", 0.5606)]
)
def test_half_of_the_frames_decode_at_98_percent_of_the_threshold(text, rate):
    assert run(SparcCode(512, 64, 0.98 * rate), text, 200)[0].mean() < 0.5


@pytest.mark.parametrize(
    ("text", "rate", "coupling"),
    [
        ("awgn:snr=100", 2.6, "16,5,2,0.3,1.25"),
        ("bec:0.1", 0.72, "8,2,2,0.3,1.02"),
        ("bsc:0.1", 0.405, "16,2,2,0.3,1.1"),
        ("z:0.1", 0.585, "16,2,2,0.3,1.1"),
    ],
)
def test_coupling_reaches_rates_that_plain_codes_do_not(text, rate, coupling):
    wrong, result = run(SparcCode(2048, 64, rate, coupling=coupling), text, 40)
    assert wrong.mean() < 0.5
    assert np.array_equal(result.converged, ~wrong)
    assert run(SparcCode(2048, 64, rate), text, 5)[0].all()


def test_vamp_decodes_where_gamp_mostly_fails():
    code = SparcCode(512, 16, 0.65)
    assert run(code, "bec:0.1", 400, VampDecoder)[0].mean() <= 0.15
    assert run(code, "bec:0.1", 100)[0].mean() > 0.4


@pytest.mark.parametrize(("text", "rate"), OPERATING_POINTS)
@pytest.mark.parametrize("options", [{}, {"coupling": "4,2,1,0.3,1.1"}, {"power": [1.1, 1]}], ids=str)
def test_vamp_on_every_channel_and_kind_of_code(text, rate, options):
    assert not run(SparcCode(500, 64, 0.9 * rate, **options), text, 10, VampDecoder)[0].any()


def test_a_stalled_wave_wakes_the_blocks_around_it():
    """Skipping that ignores a stall loses all of these frames. Whether one comes free depends on rounding."""
    code, channel = load_code("awgn-20dB-short"), parse_channel("awgn:19.4dB")
    stalling = [
        12,
        25,
        83,
        138,
        176,
        198,
        211,
        264,
        371,
        408,
        411,
        424,
        463,
        494,
        575,
        627,
        634,
        676,
        678,
        724,
    ]
    sent, received, _ = simulate(code, channel, 0, np.array(stalling))
    symbols = GampDecoder(code, channel).decode(received, posteriors=False).symbols
    assert (symbols == sent).all(axis=1).sum() >= 8
