"""Finding `plain` frames in a stream under each framing, with no sockets."""

import numpy as np
import pytest

from sparc_stream import SparcCode, parse_channel
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.formats.tags import Tag
from sparc_stream.io.base import Chunk
from sparc_stream.simulation.frames import random_symbols
from tests.support.radios import hear, pieces, transmit

CODE = SparcCode(129, 16, 0.401)
SENT = random_symbols(CODE, 0, np.arange(8))
ALL = list(range(8))


def stream(kind="float32", framing="preamble", signs=False, code=CODE):
    return transmit(code, SENT, kind=kind, framing=framing, signs=signs)


def receive(chunks, kind="float32", channel="awgn", **options):
    return hear(CODE, SENT, chunks, kind=kind, channel=channel, **options)


def noisy(items, deviation, rng):
    return items + (deviation * rng.standard_normal(items.view("f4").shape)).astype("f4").view(items.dtype)


@pytest.mark.parametrize("size", [1, 7, 1415, 10**6])
@pytest.mark.parametrize(
    ("kind", "gain"), [("float32", -0.003), ("float32", 1e20), ("complex64", 40 * np.exp(2j))]
)
def test_frames_are_found_in_noise_at_any_gain_in_chunks_of_any_size(kind, gain, size, rng):
    items = stream(kind)
    padded = np.concatenate([np.zeros(777, items.dtype), items, np.zeros(3000, items.dtype)])
    heard = receive(pieces((noisy(padded, 0.35, rng) * gain).astype(items.dtype), size), kind)
    assert (heard.good, heard.found) == (ALL, 8)
    assert heard.figures["noise_variance"] == pytest.approx(0.35**2, rel=0.2)


@pytest.mark.parametrize("kind", list(SAMPLE_TYPES))
@pytest.mark.parametrize("framing", ["preamble", "aligned"])
def test_every_sample_type(kind, framing):
    bits = kind == "bits"
    items = stream(kind, framing, signs=bits)
    assert CODE.length % 2 == 1  # so that complex types must pad the last pair
    assert receive(pieces(items, 1000), kind, "bsc:0.01" if bits else "awgn", framing=framing).good == ALL


@pytest.mark.parametrize(
    ("simulated", "stated"), [("bec:0.1",) * 2, ("z:0.1",) * 2, ("bpsk:snr=3", "bpsk"), ("bpsk:snr=3", "llr")]
)
def test_binary_channels_with_inverted_polarity(simulated, stated, rng):
    y = parse_channel(simulated).transmit(stream(signs=True), rng)
    assert receive(pieces(y * (-6 if stated == "llr" else -0.3), 999), channel=stated).good == ALL


@pytest.mark.parametrize("kind", ["float32", "complex64"])
def test_noise_and_silence_give_no_frames(kind, rng):
    items = noisy(np.zeros(10**6, SAMPLE_TYPES[kind].item), 1, rng)
    items[5000:50_000] = 0
    heard = receive(pieces(items, 8191), kind)
    assert heard.found == 0
    assert "no preamble" in heard.faults.latest


def test_joining_or_losing_samples_costs_only_the_frames_touched(rng):
    items = noisy(stream(), 0.3, rng)
    frame = len(items) // 8
    for first, size in [(0, 1), (0, 2000), *rng.integers([0, 1], [7 * frame, 2 * frame], (40, 2))]:
        good = receive(pieces(np.delete(items, slice(first, first + size)), 1000)).good
        assert set(good) >= set(ALL) - set(range(first // frame, (first + size - 1) // frame + 1))


@pytest.mark.parametrize("kind", ["float32", "complex64"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -3e38, 0])
@pytest.mark.parametrize("part", [slice(None), slice(5, 6), slice(400, 401), slice(-1, None)])
def test_bad_samples_spoil_only_their_own_frame(kind, value, part):
    items = stream(kind).reshape(8, -1)
    items[3, part] = value
    heard = receive(pieces(items.ravel(), 500), kind)
    assert set(heard.good) >= set(ALL) - {3}
    assert bool(heard.faults.counts["bad_samples"]) == (not np.isfinite(value))


def test_the_noise_estimate_follows_a_drift(rng):
    steady = receive(pieces(noisy(stream(), 0.1, rng), 500))
    assert steady.figures["noise_variance"] == pytest.approx(0.01, rel=0.2)
    drift = np.concatenate([noisy(stream(), deviation, rng) for deviation in (0.1, 0.4, 0.4, 0.4, 0.4)])
    heard = receive(pieces(drift, 500))
    assert heard.good == ALL * 5
    assert heard.figures["noise_variance"] == pytest.approx(0.16, rel=0.2)


@pytest.mark.parametrize("size", [1, 1287, 5000])
def test_tags_mark_frames_among_other_samples(size):
    rows = np.pad(stream(framing="tag").reshape(8, -1), [(0, 0), (50, 0)])
    tags = [Tag(50 + k * rows.shape[1], "sync", 0) for k in ALL] + [
        Tag(60, "other", 0),
        Tag(70, np.ones(3), 0),
    ]
    chunks = [
        Chunk(c.items * 0.3, c.offset, [tag for tag in tags if 0 <= tag.offset - c.offset < len(c.items)])
        for c in pieces(rows.ravel(), size)
    ]
    assert receive(chunks, framing="tag", tag_key="sync", gain=0.3).good == ALL
    assert "no usable 'packet_len' tag" in receive(chunks, framing="tag").faults.latest


def test_a_packet_of_another_length_is_named():
    heard = receive([Chunk(stream(), 0, [Tag(0, "packet_len", 99)])], framing="tag")
    assert (heard.found, heard.faults.counts["bad_messages"]) == (0, 1)
    assert "a PDU has 99 items" in receive([Chunk(stream()[:99], 0)], framing="pdu").faults.latest


def test_aligned_frames_recover_from_a_gap_that_the_sender_counted():
    items = stream(framing="aligned")
    chunks = [Chunk(items[:2000], 0), Chunk(items[3000:], 3000, after_gap=True)]
    heard = receive(chunks, framing="aligned")
    assert (heard.good, heard.faults.counts["cut_frames"]) == ([0, 3, 4, 5, 6, 7], 1)


@pytest.mark.parametrize(
    ("items", "kind", "message"),
    [
        (stream("int16"), "float32", "look like int16, not float32"),
        (stream("float32"), "int8", "look like float32, not int8"),
        (stream("bits", signs=True), "float32", "look like bits"),
        (stream("complex64") * np.complex64(1j), "float32", "look like complex64"),
        (stream().astype("c8"), "float32", "on I alone"),
        (stream("cu8"), "float32", "give --type cu8"),
        *[
            (stream(code=SparcCode(129, 16, 0.401, seed)), "float32", "different code")
            for seed in range(1, 9)
        ],
        (stream(code=SparcCode(129, 16, 0.1)), "float32", "different code"),
        (stream(framing="aligned"), "float32", "is the sender's framing the same"),
    ],
    ids=range(16),
)
def test_likely_mistakes_are_named(items, kind, message):
    misread = items.view(np.uint8)[: items.nbytes // 8 * 8].view(SAMPLE_TYPES[kind].item)
    heard = receive(pieces(misread, 3001), kind)
    assert heard.found == 0
    assert message in heard.faults.latest
