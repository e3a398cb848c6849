"""What holds for all blocks: batching changes nothing, and a second run starts afresh."""

import numpy as np
import pytest

from sparc_stream import Frames, blocks, parse_channel, sign_map
from sparc_stream.runtime.block import batches
from sparc_stream.runtime.frames import join
from tests.support.helpers import SMALL, chain, generated
from tests.support.small_link import AWGN, DATA

BSC = parse_channel("bsc:0.1")
BEC = parse_channel("bec:0.1")


def messages():
    return generated(blocks.RandomSource(SMALL, frames=12, seed=1))


@pytest.mark.parametrize(
    ("make", "prepare"),
    [
        (lambda: blocks.Encoder(SMALL), lambda symbols: symbols),
        (blocks.SignMapper, SMALL.encode),
        (lambda: blocks.ChannelSimulator(BSC), lambda symbols: sign_map(SMALL.encode(symbols))),
        (lambda: blocks.ChannelSimulator(parse_channel("awgn:3dB")), SMALL.encode),
        (lambda: blocks.GampDecoder(SMALL, BSC), lambda symbols: sign_map(SMALL.encode(symbols))),
        (lambda: blocks.VampDecoder(SMALL, BSC), lambda symbols: sign_map(SMALL.encode(symbols))),
        (blocks.HardDecision, lambda symbols: np.eye(16)[symbols]),
        (lambda: blocks.Throttle(1e9), lambda symbols: symbols),
    ],
)
def test_a_block_gives_the_same_for_its_input_whole_or_in_pieces(make, prepare):
    frames = messages()
    frames = frames.with_data(prepare(frames.data))
    whole = join(list(batches(make().work(frames))))
    block = make()
    outputs = []
    for part in (frames[:1], frames[1:8], frames[8:]):
        outputs += batches(block.work(part))
    pieces = join(outputs)
    assert np.array_equal(whole.data, pieces.data)
    assert np.array_equal(pieces.sequence, frames.sequence)


def test_each_frame_and_seed_has_its_own_message_and_noise():
    assert len(np.unique(messages().data, axis=0)) == 12
    ones = Frames(np.ones((2, 500)), [0, 1])
    noisy = np.vstack([blocks.ChannelSimulator(BSC, seed).work(ones).data for seed in (0, 1)])
    assert len(np.unique(noisy, axis=0)) == 4


def test_every_block_starts_afresh_in_a_second_graph(tmp_path):
    radio = (
        blocks.Modulator(SMALL, "pilots"),
        blocks.RadioSimulator(10, dc=1),
        blocks.Demodulator(SMALL, AWGN, "pilots"),
    )
    back = blocks.GampDecoder(SMALL, AWGN), blocks.HardDecision()
    bytes_sink = blocks.ByteSink(SMALL)
    tuned_sink = blocks.ByteSink([SMALL])
    array_sink = blocks.ArraySink()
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
        [blocks.SampleSource(SMALL, AWGN, tmp_path / "air"), *back, bytes_sink],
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
            tuned_sink,
        ],
        [
            blocks.ByteSource(SMALL, DATA),
            blocks.Encoder(SMALL),
            blocks.GampDecoder(SMALL, AWGN, output="llrs"),
            blocks.LlrSink(SMALL),
        ],
        [blocks.ArraySource(np.eye(3)), array_sink],
    ]
    covered = {type(block).__name__ for parts in chains for block in parts}
    need_each_other = {"ZmqSink", "ZmqSource"}  # and so are tested with the sockets, in tests/io
    assert covered == set(blocks.__all__) - need_each_other

    def outcomes():
        for parts in chains:
            graph = chain(*parts)
            graph.run()
            yield [
                (report["frames_in"], report["statistics"])
                for report in graph.statistics()["blocks"].values()
            ]
        yield bytes_sink.data, array_sink.data.tolist(), (tmp_path / "air").read_bytes()

    first_outcomes = list(outcomes())
    assert list(outcomes()) == first_outcomes
    assert bytes_sink.data == tuned_sink.data == DATA
