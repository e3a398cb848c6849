"""Blocks with no flowgraph."""

import numpy as np
import pytest

from sparc_stream import Frames, InputError, SparcCode, blocks, parse_channel, sign_map
from sparc_stream.runtime.block import batches
from sparc_stream.runtime.frames import join
from tests.support.helpers import SMALL, generated

BSC = parse_channel("bsc:0.1")


def messages(count=12):
    return generated(blocks.RandomSource(SMALL, count, seed=1))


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
    frames, block = frames.with_data(prepare(frames.data)), make()
    whole = join(list(batches(make().work(frames))))
    pieces = join(
        [out for part in (frames[:1], frames[1:8], frames[8:]) for out in batches(block.work(part))]
    )
    assert np.array_equal(whole.data, pieces.data)
    assert np.array_equal(pieces.sequence, frames.sequence)


def test_each_frame_and_seed_has_its_own_message_and_noise():
    assert len(np.unique(messages().data, axis=0)) == 12
    ones = Frames(np.ones((2, 500)), [0, 1])
    noisy = np.vstack([blocks.ChannelSimulator(BSC, seed).work(ones).data for seed in (0, 1)])
    assert len(np.unique(noisy, axis=0)) == 4


def test_the_ser_sink_matches_by_number_and_counts_what_has_no_partner():
    sent, sink = messages(), blocks.SerSink(SMALL)
    decided = sent.data.copy()
    decided[3, :2] ^= [1, 7]
    decided = sent.with_data(decided)
    sink.work(decided[[4, 3]])
    sink.take_reference(sent[:6])
    sink.take_reference(sent[6:11])
    sink.work(decided[[0, 7, 11]])
    sink.finish()
    score = sink.score
    assert (score.frames, score.frame_errors, score.section_errors, score.bit_errors) == (4, 1, 2, 4)
    assert (score.ser, score.fer, score.ber) == (2 / 512, 1 / 4, 4 / 2048)
    assert sink.unmatched == 8


def test_the_ser_sink_forgets_frames_that_were_lost_long_ago():
    sink = blocks.SerSink(SMALL)
    for frames in blocks.RandomSource(SMALL, 20_000).generate(500):
        sink.take_reference(frames)
        sink.work(frames[::2])
    assert sink.score.frames == 10_000
    assert sink.unmatched > 7000


def test_the_pattern_is_found_wherever_it_is_joined_and_however_bad_it_is(rng):
    sent, sink = generated(blocks.PatternSource(SMALL, 600, seed=9)), blocks.PatternSink(SMALL, seed=9)
    wrong = rng.random(sent.data.shape) < 0.4
    wrong[400] = True
    kept = np.r_[250:300, 310:600]
    sink.work(sent.with_data(sent.data ^ wrong)[kept])
    assert sink.score.section_errors == wrong[kept].sum()
    assert sink.statistics()["skipped_frames"] == 10


def test_the_wrong_pattern_scores_as_chance():
    sink = blocks.PatternSink(SMALL, seed=1)
    sink.work(generated(blocks.PatternSource(SMALL, 200, seed=2)))
    assert sink.score.ser == pytest.approx(15 / 16, abs=0.01)


@pytest.mark.parametrize("size", [0, 1, 51, 52, 53, 104, 5000])
@pytest.mark.parametrize("code", [SMALL, SparcCode(21, 32, 1), SparcCode(9, 4096, 1)], ids=str)
def test_bytes_of_any_length_come_back(code, size, rng):
    data, sink = rng.bytes(size), blocks.ByteSink(code)
    sink.work(generated(blocks.ByteSource(code, data)))
    assert (sink.data, sink.shortfall) == (data, None)


@pytest.mark.parametrize(
    ("kept", "spoilt", "pieces", "shortfall"),
    [
        ([0, 1, 2], 1, [0, 2], "1 frame is missing"),
        ([0, 1, 2], 2, [0, 1], "the last frame did not arrive"),
        ([1, 2], None, [1, 2], "1 frame is missing"),
        ([0, 0, 1, 2], None, [0, 1, 2], None),
        ([0, 1, 1, 2], None, [0, 1, 2], None),
        ([0, 1, 0, 1, 2], None, [0, 1, 0, 1, 2], "the sender restarted midway, or frames came out of order"),
        ([0], 0, [], "the only frame failed its CRC"),
    ],
)
def test_a_bad_or_missing_frame_is_never_passed_on_as_good(kept, spoilt, pieces, shortfall, rng):
    data, sink = rng.bytes(3 * 52), blocks.ByteSink(SMALL)
    frames = generated(blocks.ByteSource(SMALL, data))[kept]
    if spoilt is not None:
        frames.data[spoilt, 40] ^= 1
    sink.work(frames)
    assert sink.data == b"".join(data[52 * k : 52 * k + 52] for k in pieces)
    assert sink.shortfall == shortfall
    assert sink.statistics()["crc_failures"] == (spoilt is not None)


def test_a_frame_too_small_for_a_payload_is_named():
    with pytest.raises(InputError, match="try 26 sections or more"):
        blocks.ByteSource(SparcCode(16, 16, 1), b"")
