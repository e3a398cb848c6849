"""Blocks of a user's own between the source of the samples and the demodulator."""

import pytest
import zmq

from sparc_stream import blocks, load_code
from sparc_stream.formats.tags import serialise_header
from tests.support.helpers import PATIENCE, chain, eventually, figures, free_address, peer, started
from tests.support.radios import DelayLine

CODE = load_code("r1-short")
DATA = bytes(range(232))  # two frames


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
    graph, sink = receiver(f"{address}?end", DelayLine(row=101))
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
    graph, sink = receiver(f"{address}?tags,end", DelayLine(row=50))
    with peer(zmq.PUSH, address) as push, started(graph):
        for offset in (0, 10**6):
            push.send(serialise_header(offset, []) + samples.tobytes())
        push.send(b"")
        assert graph.wait(PATIENCE)
    assert (sink.data, figures(graph, "iq_source")["gaps"]) == (2 * DATA, 1)
