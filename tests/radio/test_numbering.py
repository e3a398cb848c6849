"""A simulated sender's frames keep their numbers, whatever lies between it and the demodulator."""

import numpy as np
import pytest

from sparc_stream import Awgn, Block, blocks, load_code
from tests.support.helpers import chain
from tests.support.radios import DelayLine

CODE = load_code("r1-short")


def wrong_frames(*between, waveform="ofdm", frames=12, **levels):
    """The numbers of the frames that fail, with these blocks between a modulator and a demodulator."""
    sink, decided = blocks.SerSink(CODE), blocks.ArraySink()
    sender = (
        blocks.RandomSource(CODE, frames),
        blocks.Encoder(CODE),
        blocks.Modulator(CODE, waveform, **levels),
    )
    decoder = blocks.VampDecoder(CODE, Awgn(), output="symbols")
    graph = chain(*sender, *between, blocks.Demodulator(CODE, Awgn(), waveform), decoder, sink)
    graph.connect(decoder, decided)
    graph.run()
    assert (sink.score.frames, sink.unmatched) == (frames, 0)
    wrong = decided.frames.sequence[~decided.frames.meta["converged"]].tolist()
    assert sink.score.frame_errors == len(wrong)
    return wrong


FRAME = 1104  # samples of ofdm


@pytest.mark.parametrize("waveform", ["ofdm", "pilots", "plain"])
@pytest.mark.parametrize(("delay", "row"), [(100, None), (700, None), (30_000, None), (0, 333), (5000, 4096)])
def test_frames_keep_their_numbers_however_the_rows_are_cut_or_delayed(waveform, delay, row):
    assert wrong_frames(DelayLine(delay, row), blocks.RadioSimulator(20), waveform=waveform) == []


@pytest.mark.parametrize("delay", [FRAME, 3 * FRAME])
def test_a_delay_of_whole_frames_is_not_taken_for_their_loss(delay):
    assert wrong_frames(DelayLine(delay), blocks.RadioSimulator(12, frequency_offset=0.02)) == []


@pytest.mark.parametrize(
    ("delay", "first", "stop"), [(0, 0, 2), (700, 0, 2), (0, 4, 7), (5000, 4, 7), (3 * FRAME, 10, 12)]
)
@pytest.mark.parametrize("row", [None, 4096])
def test_just_the_frames_that_are_lost_count_as_wrong(delay, first, stop, row):
    silent = slice(1024 + first * FRAME, 1024 + stop * FRAME)
    assert wrong_frames(DelayLine(delay, row, silent)) == list(range(first, stop))


class DropsRows(Block):
    def __init__(self, numbers):
        self._numbers = numbers

    def work(self, frames):
        return frames[~np.isin(frames.sequence, self._numbers)]


@pytest.mark.parametrize("dropped", [[5], [1, 2, 3], [3, 7, 10]])
@pytest.mark.parametrize("clock_ppm", [0, 200])
def test_rows_that_a_block_drops_cost_only_their_own_frames(dropped, clock_ppm):
    radios = blocks.RadioSimulator(20, clock_ppm=clock_ppm)
    assert wrong_frames(DropsRows(dropped), radios) == dropped


def test_frames_keep_their_numbers_behind_the_delay_of_a_peak_limiter():
    assert wrong_frames(blocks.RadioSimulator(15), peak=7) == []


def test_frames_are_numbered_as_found_behind_a_block_that_keeps_no_meta():
    assert wrong_frames(DelayLine(700, 500, keeps_meta=False)) == []


def test_a_simulated_link_may_be_tuned_at_both_ends():
    up, down = blocks.TransmitTuner(400e3, sample_rate=2.4e6), blocks.Tuner(400e3, 250e3)
    demodulator = blocks.Demodulator()
    sender = (
        blocks.RandomSource(CODE, 40),
        blocks.Encoder(CODE),
        blocks.Modulator(CODE, "ofdm", signal_rate=250e3),
    )
    sink = blocks.SerSink(CODE)
    chain(
        *sender, up, blocks.RadioSimulator(12, clock_ppm=50), down, demodulator, blocks.Decoder(), sink
    ).run()
    assert (sink.score.frames, sink.score.frame_errors) == (40, 0)
    assert demodulator.statistics()["snr_db"] == pytest.approx(12, abs=0.5)
