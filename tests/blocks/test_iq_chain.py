"""Blocks of a user's own between the source of the samples and the demodulator."""

import numpy as np
import pytest
import zmq

from sparc_stream import Awgn, Block, BlockError, Frames, Port, blocks, load_code
from sparc_stream.formats.tags import serialise_header
from tests.support.helpers import PATIENCE, Gate, chain, eventually, figures, free_address, peer, started

CODE = load_code("r1-short")
DATA = bytes(range(232))  # two frames


class Line(Block):
    """Delays the stream, silences a part of it, and cuts it into rows of its own."""

    input = Port("iq")

    def __init__(self, delay=0, row=None, silent=slice(0), keeps_meta=True):
        self.held, self.row, self.silent, self.keeps_meta = np.zeros(delay, "c8"), row, silent, keeps_meta
        self.count = self.rows = 0

    def work(self, frames):
        for k, samples in enumerate(frames.data):
            places = self.count + np.arange(len(samples))
            self.count += len(samples)
            silenced = ((self.silent.start or 0) <= places) & (places < self.silent.stop)
            self.held = np.append(self.held, np.where(silenced, 0, samples))
            self.meta = frames[k : k + 1].meta if self.keeps_meta else {}
            for _ in range(len(self.held) // self.row if self.row else 1):
                yield self.cut(self.row or len(samples))

    def cut(self, count):
        row, self.held, self.rows = self.held[:count], self.held[count:], self.rows + 1
        return Frames([row], [self.rows], self.meta)

    def finish(self):
        return self.cut(len(self.held)) if len(self.held) else None


def scored(*between, waveform="ofdm", frames=12, **levels):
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
    assert scored(Line(delay, row), blocks.RadioSimulator(20), waveform=waveform) == []


@pytest.mark.parametrize("delay", [FRAME, 3 * FRAME])
def test_a_delay_of_whole_frames_is_not_taken_for_their_loss(delay):
    assert scored(Line(delay), blocks.RadioSimulator(12, frequency_offset=0.02)) == []


@pytest.mark.parametrize(
    ("delay", "first", "stop"), [(0, 0, 2), (700, 0, 2), (0, 4, 7), (5000, 4, 7), (3 * FRAME, 10, 12)]
)
@pytest.mark.parametrize("row", [None, 4096])
def test_just_the_frames_that_are_lost_count_as_wrong(delay, first, stop, row):
    silent = slice(1024 + first * FRAME, 1024 + stop * FRAME)
    assert scored(Line(delay, row, silent)) == list(range(first, stop))


def test_frames_are_numbered_as_found_behind_a_block_that_keeps_no_meta():
    assert scored(Line(700, 500, keeps_meta=False)) == []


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


def samples_of_the_data(**levels):
    sink = blocks.ArraySink()
    chain(
        blocks.ByteSource(CODE, DATA), blocks.Encoder(CODE), blocks.Modulator(CODE, "ofdm", **levels), sink
    ).run()
    return sink.data.ravel()


def receiver(address, *between):
    sink = blocks.ByteSink()
    back = blocks.Demodulator(), blocks.FrameQueue(), blocks.Decoder(workers=2)
    return chain(blocks.IqSource(f"pull+{address}"), *between, *back, sink), sink


@pytest.mark.parametrize("rest_comes", [False, True])
def test_a_frame_whose_end_waits_in_a_filter_comes_out_at_once_and_only_once(rest_comes):
    address, samples = free_address(), samples_of_the_data(tail=0)
    graph, sink = receiver(f"{address}?end", Line(row=101))
    with peer(zmq.PUSH, address) as push, started(graph):
        push.send(samples[:-5].tobytes())
        eventually(lambda: sink.data == DATA)
        if rest_comes:
            push.send(samples[-5:].tobytes())
        push.send(b"")
        assert graph.wait(PATIENCE)
    assert (figures(graph, "byte_sink")["frames_in"], sink.shortfall) == (2, None)
    assert figures(graph, "demodulator")["cut_frames"] == 0


def test_a_gap_is_counted_once_though_a_block_repeats_its_meta():
    address, samples = free_address(), samples_of_the_data()
    graph, sink = receiver(f"{address}?tags,end", Line(row=50))
    with peer(zmq.PUSH, address) as push, started(graph):
        for offset in (0, 10**6):
            push.send(serialise_header(offset, []) + samples.tobytes())
        push.send(b"")
        assert graph.wait(PATIENCE)
    assert (sink.data, figures(graph, "iq_source")["gaps"]) == (2 * DATA, 1)


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_a_queue_that_drops_never_holds_its_input_back(transport):
    gate, rows = Gate(), np.zeros((3000, 1000), "f4")
    graph = chain(
        blocks.ArraySource(rows), blocks.FrameQueue(10**5, "drop"), gate, batch=5, transport=transport
    )
    with started(graph):
        eventually(lambda: figures(graph, "frame_queue")["frames_in"] == 3000)
        gate.opened.set()
        assert graph.wait(PATIENCE)
    assert gate.numbers == sorted(gate.numbers)
    assert gate.numbers[-1] == 2999
    assert 2000 < figures(graph, "frame_queue")["dropped_frames"] == 3000 - len(gate.numbers)


def test_a_queue_that_blocks_loses_nothing_and_ends_when_its_reader_fails():
    rows, sink = np.arange(300.0)[:, None], blocks.ArraySink()
    chain(blocks.ArraySource(rows), blocks.FrameQueue(1), sink, batch=7).run()
    assert np.array_equal(sink.data, rows)
    with pytest.raises(BlockError, match="posteriors must have shape"):
        chain(blocks.ArraySource(rows), blocks.FrameQueue(1), blocks.HardDecision(), sink, batch=7).run()


@pytest.mark.parametrize("kind", ["complex64", "cs16", "cs8", "cu8", "float32", "int16", "int8"])
def test_full_scale_is_1_in_every_type(kind, tmp_path):
    values = np.array([[0.75 - 0.5j, -0.25j]]) if kind.startswith("c") else np.array([[0.75, -0.5]])
    chain(blocks.ArraySource(values), blocks.IqSink(tmp_path / "air", sample_type=kind)).run()
    chain(blocks.IqSource(tmp_path / "air", sample_type=kind), sink := blocks.ArraySink()).run()
    assert np.allclose(sink.data, values, atol=0.006)
    assert np.iscomplexobj(sink.data) == np.iscomplexobj(values)


def test_complex_samples_are_not_written_as_real_ones(tmp_path):
    with pytest.raises(BlockError, match="int16 holds real samples"):
        chain(blocks.ArraySource([[1j]]), blocks.IqSink(tmp_path / "air", sample_type="int16")).run()
