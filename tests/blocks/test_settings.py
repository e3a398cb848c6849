"""What is assigned takes effect, a block starts afresh, and no option is quietly ignored."""

import threading

import numpy as np
import pytest

from sparc_stream import (
    Block,
    BlockError,
    Flowgraph,
    Frames,
    GampDecoder,
    InputError,
    Sink,
    SparcCode,
    SparcError,
    blocks,
    parse_channel,
    theory,
)
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import PATIENCE, SMALL, SMALL_OPTIONS, Gate, chain, cli, cli_json, started, through
from tests.support.own_channels import AdjustableLaplace
from tests.support.small_link import AWGN, DATA

BEC = parse_channel("bec:0.1")


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        *[(f"{name}:0.05", {"epsilon": 0.2}, f"{name}:0.2") for name in ("bec", "bsc", "z")],
        *[(f"{name}:snr=9", {"snr": 1.5}, f"{name}:snr=1.5") for name in ("awgn", "bpsk", "rayleigh")],
        ([0.4], {"scales": [0.8]}, [0.8]),
    ],
)
def test_a_channels_parameter_may_be_assigned(before, change, after):
    channel, fresh = (
        parse_channel(text) if isinstance(text, str) else AdjustableLaplace(text) for text in (before, after)
    )

    def all_about(channel, decoder):
        _, y, variance = simulate(SMALL, channel, 0, np.arange(2))
        decoded = decoder.decode(y, noise_variance=variance).posteriors.tobytes()
        return str(channel), channel.capacity(), theory.predicted_ser(SMALL, channel), y.tobytes(), decoded

    decoder = GampDecoder(SMALL, channel, t_max=2)
    stale = all_about(channel, decoder)
    for name, value in change.items():
        setattr(channel, name, value)
    assert all_about(channel, decoder) == all_about(fresh, GampDecoder(SMALL, fresh, t_max=2)) != stale


@pytest.mark.parametrize(
    "change",
    [
        {"t_max": 2},
        {"tolerance": 0.5},
        {"patience": 1},
        {"skip_blocks": False},
        {"channel": parse_channel("bsc:0.1")},
    ],
    ids=min,
)
def test_a_decoders_option_may_be_assigned_on_the_class_and_on_the_block(change):
    code = SparcCode(512, 8, 0.5, coupling="16,1,1,0.3,1.3")
    y, settings = simulate(code, parse_channel("bsc:0.05"), 0, np.arange(4))[1], {"channel": AWGN} | change
    decoder, block = GampDecoder(code, AWGN), blocks.GampDecoder(code, AWGN)
    stale, wanted = decoder.decode(y).posteriors, GampDecoder(code, **settings).decode(y).posteriors
    for name, value in change.items():
        setattr(decoder, name, value)
        setattr(block, name, value)
    assert not np.array_equal(wanted, stale)
    assert np.array_equal(decoder.decode(y).posteriors, wanted)
    assert np.array_equal(through(y, block).data, wanted)


def test_another_code_may_be_assigned_and_a_bad_value_may_not():
    decoder, code = GampDecoder(SMALL, AWGN), SparcCode(4, 4, 0.25)
    decoder.decode(np.zeros(SMALL.length))
    decoder.code = code
    assert decoder.decode(code.encode([1, 2, 3, 0])).symbols.tolist() == [1, 2, 3, 0]
    for holder, name, value in [
        (decoder, "t_max", 0),
        (BEC, "epsilon", 2),
        (AWGN, "snr", -1),
        (blocks.GampDecoder(SMALL, AWGN), "code", code),
    ]:
        with pytest.raises(InputError):
            setattr(holder, name, value)


def test_every_block_starts_afresh_in_a_second_graph(tmp_path):
    radio = (
        blocks.Modulator(SMALL, "pilots"),
        blocks.RadioSimulator(10, dc=1),
        blocks.Demodulator(SMALL, AWGN, "pilots"),
    )
    back = blocks.GampDecoder(SMALL, AWGN), blocks.HardDecision()
    chains = [
        [
            blocks.RandomSource(SMALL, 9),
            blocks.Throttle(1e4),
            blocks.Encoder(SMALL),
            *radio,
            *back,
            blocks.SerSink(SMALL),
        ],
        [
            blocks.PatternSource(SMALL, 9),
            blocks.Encoder(SMALL),
            blocks.SignMapper(),
            blocks.ChannelSimulator(BEC),
            blocks.VampDecoder(SMALL, BEC, output="symbols"),
            blocks.PatternSink(SMALL),
        ],
        [
            blocks.ByteSource(SMALL, DATA),
            blocks.Encoder(SMALL),
            blocks.SampleSink(SMALL, tmp_path / "air", lead_in=9),
        ],
        [blocks.SampleSource(SMALL, AWGN, tmp_path / "air"), *back, bytes_sink := blocks.ByteSink(SMALL)],
        [
            blocks.ByteSource(SMALL, DATA),
            blocks.Encoder(SMALL),
            blocks.Modulator(SMALL, "ofdm", signal_rate=1e3),
            blocks.TransmitTuner(500, sample_rate=3e3),
            blocks.IqSink(tmp_path / "tuned.cf32"),
        ],
        [
            blocks.IqSource(tmp_path / "tuned.cf32", sample_rate=3e3),
            blocks.Tuner(500, 1e3),
            blocks.InterferenceFilter([SMALL]),
            blocks.Demodulator([SMALL]),
            blocks.FrameQueue(),
            blocks.Decoder([SMALL]),
            tuned_sink := blocks.ByteSink([SMALL]),
        ],
        [
            blocks.ByteSource(SMALL, DATA),
            blocks.Encoder(SMALL),
            blocks.GampDecoder(SMALL, AWGN, output="llrs"),
            blocks.LlrSink(SMALL),
        ],
        [blocks.ArraySource(np.eye(3)), array_sink := blocks.ArraySink()],
    ]
    assert {type(block).__name__ for parts in chains for block in parts} == set(blocks.__all__) - ELSEWHERE

    def outcomes():
        for parts in chains:
            (graph := chain(*parts)).run()
            yield [
                (report["frames_in"], report["statistics"])
                for report in graph.statistics()["blocks"].values()
            ]
        yield bytes_sink.data, array_sink.data.tolist(), (tmp_path / "air").read_bytes()

    assert list(outcomes()) == list(outcomes())
    assert bytes_sink.data == tuned_sink.data == DATA


ELSEWHERE = {"ZmqSink", "ZmqSource"}  # which need each other: see test_programs.py


def test_a_block_cannot_be_in_two_running_graphs():
    source, gate = blocks.RandomSource(SMALL), Gate()
    gate.opened.set()
    with started(chain(source, gate)) as first:
        with pytest.raises(SparcError, match="random_source is still running in another flowgraph"):
            chain(source, blocks.ArraySink()).start()
        assert not first.wait(0.1)


def test_simulators_with_no_seed_add_different_noise_and_the_first_keeps_seed_0():
    bsc, ones = parse_channel("bsc:0.1"), np.ones((50, 2000))
    for first in (None, 0, 1):
        twice = through(
            ones, blocks.ChannelSimulator(bsc, first), blocks.SignMapper(), blocks.ChannelSimulator(bsc)
        )
        assert np.mean(twice.data < 0) == pytest.approx(0.18, abs=0.01)
    alone, seeded = (through(ones, blocks.ChannelSimulator(bsc, seed)).data for seed in (None, 0))
    assert np.array_equal(alone, seeded)
    noise = through(ones + 0j, blocks.RadioSimulator(0), blocks.RadioSimulator(0)).data
    assert noise.var() == pytest.approx(1 + 2, rel=0.1)


@pytest.mark.parametrize("transport", ["inproc", "ipc"])
def test_stop_and_tune_work_while_the_graph_starts(transport):
    starting, told = threading.Event(), threading.Event()

    class Gain(Block):
        tunable, factor = ("factor",), 1

        def work(self, frames):
            return frames.with_data(frames.data * 0 + self.factor)

    class Slow(blocks.ArraySink):
        def start(self):
            starting.set()
            assert told.wait(PATIENCE)

    gain, sink, graph = Gain(), Slow(), Flowgraph(transport)
    graph.connect(blocks.RandomSource(SMALL), gain, sink)
    (runner := threading.Thread(target=graph.run)).start()
    assert starting.wait(PATIENCE)
    graph.tune(gain, factor=5)
    graph.stop()
    told.set()
    runner.join(PATIENCE)
    assert (runner.is_alive(), set(sink.data.ravel())) == (False, {5})


@pytest.mark.parametrize("method", ["start", "work"])
def test_an_error_in_close_does_not_hide_the_one_before(method):
    def fail(*_):
        raise OSError("the real cause")

    sink = type(
        "Log", (Sink,), {"work": lambda *_: None, method: fail, "close": lambda self: self.file.close()}
    )()
    with pytest.raises(BlockError, match="the real cause") as caught:
        chain(blocks.ArraySource([[1]]), sink).run()
    assert "AttributeError" in caught.value.__cause__.__notes__[0]


def test_a_block_that_forgets_to_return_its_frames_is_named(caplog):
    assert len(through([[1]], type("Forgetful", (Block,), {"work": lambda *_: None})())) == 0
    assert "forgetful was given frames and put out none" in caplog.text


@pytest.mark.slow
def test_replay_takes_options_over_its_file(tmp_path):
    cli("sweep", *SMALL_OPTIONS, "--channel", "bec:0.1", "--over", "rate=0.65", "--errors", 1, cwd=tmp_path)
    changes = "--decoder", "vamp", "--seed", 5, "--channel", "bec:0.11", "--frame", 3
    from_file = cli_json("replay", "sweep.json", *changes, cwd=tmp_path)
    assert from_file == cli_json("replay", *SMALL_OPTIONS, "-R", 0.65, *changes)
    assert from_file["decoder"] == "vamp"
    assert "gives the code" in cli("replay", "sweep.json", "-L", 64, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "ignored"),
    [
        (
            "thresholds --channel bec:0.1 -L 9 -R 1 --code-seed 0 --operator gaussian",
            "sections rate code-seed operator",
        ),
        ("sweep -L 16 -R 1 --over rate=0.2 --frames 1", "rate"),
        ("sweep -L 16 --channel awgn:3dB --over snr=9 --frames 1", "channel"),
        ("link -L 16 --frames 1 --name x", "name"),
        ("replay -L 16 --frame 1 --at 2", "at"),
        ("encode --pattern 0 --frames 1 --idle-exit 1 --tag-key x --out a", "idle-exit tag-key"),
    ],
)
@pytest.mark.slow
def test_an_option_that_can_have_no_effect_is_named(arguments, ignored, tmp_path):
    warnings = [
        line for line in cli(*arguments.split(), cwd=tmp_path).stderr.splitlines() if "warning: --" in line
    ]
    assert sorted(line.split()[1][2:] for line in warnings) == sorted(ignored.split())


def test_an_snr_can_be_assigned_in_decibels():
    channel = parse_channel("awgn:10dB")
    channel.snr_db += 10
    assert channel.capacity() == pytest.approx(np.log2(101) / 2)


def test_an_array_sink_gives_rows_of_different_lengths_end_to_end():
    sink = blocks.ArraySink()
    for number, length in enumerate((3, 2)):
        sink.work(Frames([range(length)], [number]))
    assert sink.data.tolist() == [0, 1, 2, 0, 1]
    with pytest.raises(InputError, match="different shapes"):
        _ = sink.frames
