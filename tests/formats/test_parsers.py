"""Whatever a parser is given, it returns a value or raises InputError.

For the long run: pytest tests/formats/test_parsers.py --hypothesis-profile=fuzz --timeout=0
"""

import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparc_stream import Coupling, Frames, InputError, parse_channel
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import decode_text
from sparc_stream.codes.file import parse_code
from sparc_stream.delivery.receiving.delivery import Delivery
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.experiments.sweeps.files import parse_sweep
from sparc_stream.experiments.sweeps.ranges import parse_range
from sparc_stream.formats.endpoint import parse_address, parse_endpoint, parse_host_port
from sparc_stream.formats.payload import PayloadFormat
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.pmt import Dictionary, Pair, serialise_pmt
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk
from sparc_stream.io.memory import MemoryWriter
from sparc_stream.io.sockets.messages import MessageParser
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.metrics import exposition
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.receiver import Receiver
from sparc_stream.radio.waveforms.framing import FRAMINGS
from sparc_stream.radio.waveforms.plain import Plain
from sparc_stream.runtime.transport.frame_messages import pack, parse_frames
from tests.support.helpers import SMALL, parse_pmt
from tests.support.paths import FIXTURES
from tests.support.wire_vectors import STREAMS, VECTORS

AWKWARD = [
    "1e999",
    "-1",
    "nan",
    "9" * 400,
    "0",
    "1e-999",
    "\0",
    "[",
    "'",
    "٣",
    ":",
    ",",
    "=",
    "true",
    "[1]",
    "{}",
]


@st.composite
def mutated(draw, examples):
    """A valid input with a few stretches replaced."""
    value = draw(st.sampled_from(examples))
    words = st.sampled_from(AWKWARD)
    if isinstance(value, str):
        patches = st.text(max_size=4) | words
    else:
        patches = st.binary(max_size=4) | words.map(str.encode)
    for _ in range(draw(st.integers(0, 3))):
        place = draw(st.integers(0, len(value)))
        value = value[:place] + draw(patches) + value[place + draw(st.integers(0, 4)) :]
    return value


def captured(*groups):
    return [bytes.fromhex(case["hex"]) for group in groups for case in VECTORS[group]]


def parse_message(options):
    endpoint = parse_endpoint(f"pull+tcp://127.0.0.1:1?{options}", output=False)
    return lambda raw: MessageParser(endpoint, SAMPLE_TYPES["float32"], FaultLog()).parse([raw])


CODE_FILE = (
    b'version = 1\nsections = 64\nsection_size = 16\nrate = 0.7\ncoupling = "4,2,1,0.3,1.1"\npower = [2, 1]\n'
)
HEADER, *BODY = map(bytes, pack(Frames(np.ones((2, 3), "f4"), [0, 1], {"born": [0.5, 1.5]})))
STREAM_MESSAGES = [bytes.fromhex(message["frames_hex"][-1]) for _, message in STREAMS]

PARSERS = {
    "pmt": (parse_pmt, captured("pmt", "pdu")),
    "pdu": (parse_message("pdu"), captured("pdu")),
    "tags": (parse_message("tags"), STREAM_MESSAGES),
    "raw": (parse_message(""), STREAM_MESSAGES + captured("pdu")),
    "frames": (lambda header: parse_frames([header, *BODY]), [HEADER]),
    "code file": (lambda raw: parse_code(decode_text(raw, "it", 2**20)), [CODE_FILE]),
    "sweep file": (parse_sweep, [json.dumps(json.loads((FIXTURES / "sweep-v1.json").read_text()))]),
    "channel": (
        lambda text: parse_channel(text, 0.5),
        ["awgn:snr=100", "bpsk:ebn0=3dB", "awgn:20dB", "bec:0.1", "llr"],
    ),
    "coupling": (Coupling.parse, ["16,5,2,0.3,1.25"]),
    "range": (parse_range, ["rate=0.5:0.7:0.05", "snr=1,2dB", "B=4:64"]),
    "endpoint": (
        lambda text: parse_endpoint(text, output=False),
        ["sub+tcp://[::1]:5555?key=a%20b&tags", "req+ipc://a"],
    ),
    "address": (lambda text: parse_address(text, bind=False), ["tcp://127.0.0.1:5555?keys=a"]),
    "host and port": (parse_host_port, ["127.0.0.1:8000"]),
}


@pytest.mark.parametrize("name", PARSERS)
@given(data=st.data())
def test_any_input_gives_a_value_or_a_named_error(name, data):
    parse, examples = PARSERS[name]
    noise = st.text() if isinstance(examples[0], str) else st.binary()
    try:
        parse(data.draw(mutated(examples) | noise))
    except InputError as error:
        message = str(error)
    else:
        return
    assert len(message) > 10


@given(mutated([(FIXTURES / "statistics-v1.json").read_bytes()]))
def test_a_statistics_message_is_shown_or_counted(raw):
    board = Board()
    board.accept("", raw)
    assert len(board.links(history_after=0)) + board.malformed == 1
    assert exposition(board)


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.text(max_size=9)
)


@given(
    st.recursive(
        SCALARS,
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.builds(Pair, inner, inner)
            | st.builds(Dictionary, st.lists(st.tuples(inner, inner), min_size=1, max_size=3))
        ),
        max_leaves=10,
    )
)
def test_pmts_come_back(value):
    assert parse_pmt(serialise_pmt(value)) == value


@given(
    st.integers(1, 12),
    st.integers(0, 2**32 - 1),
    st.binary(max_size=3),
    st.tuples(*[st.booleans()] * 3),
    st.integers(0, 119),
)
def test_a_payload_comes_back_and_no_changed_symbol_passes(bits, sequence, data, flags, section):
    payloads = PayloadFormat(120, bits)
    piece = Piece(sequence, data, *flags)
    symbols = payloads.to_symbols([piece])
    assert payloads.from_symbols(symbols) == [piece]
    symbols[0, section] ^= 1
    assert payloads.from_symbols(symbols) == [None]


HEADERS = [
    bytes(7) + b"\x02hi",  # version 1
    b"\0\0\0\1\xe0\0\0\x01ab",  # version 1, a whole PDU
    b"\0\0\0\0\xb0\0\0\0a\x80\0\0",  # version 2, the start of a PDU
    *(FileFrame(bytes(8), 15, number, b"0123456789").pack() for number in range(4)),
    *(WindowFrame(7, 0, size, point, b"\x08" + bytes(15)).pack() for size, point in [(0, 0), (0, 1), (2, 3)]),
]


@given(st.lists(mutated(HEADERS) | st.sampled_from(HEADERS), max_size=8), st.booleans(), st.booleans())
def test_any_header_under_a_valid_crc_is_counted(bodies, packets, until_whole):
    writer = MemoryWriter()
    delivery = Delivery(writer, FaultLog(silent=True), packets=packets, until_whole=until_whole)
    for body in (body.ljust(28, b"\0")[:28] for body in bodies):
        frame = np.frombuffer(body + zlib.crc32(body).to_bytes(4, "big"), np.uint8)
        [payload] = PayloadFormat(32, 8).from_symbols(frame[None])
        delivery.add(payload, Quality())
    delivery.finish()
    delivery.close()
    counted = sum(delivery.totals[name] for name in ("good_frames", "crc_failures", "repeated_frames"))
    assert counted == len(bodies)
    assert len(writer.data) < 2**26 + 2**14


@given(
    st.sampled_from(list(SAMPLE_TYPES.values())),
    st.sampled_from(FRAMINGS),
    st.sampled_from(["awgn", "bec:0.1", "llr"]),
    st.lists(
        st.tuples(st.binary(min_size=8, max_size=8), st.sampled_from([0, 1, 128, 512, 700]), st.booleans()),
        max_size=4,
    ),
)
def test_any_bytes_give_only_frames_that_the_decoder_takes(kind, framing, text, parts):
    channel = parse_channel(text)
    receiver = Receiver(
        [Plain(SMALL, kind.width, framing == "preamble")], channel, kind, Marking(framing), FaultLog()
    )
    chunks = [
        Chunk(kind.to_samples(np.frombuffer(word * repeats, kind.item)), 0, after_gap=gap)
        for word, repeats, gap in parts
    ]
    for frame in [*(frame for chunk in chunks for frame in receiver.feed(chunk)), *receiver.flush()]:
        assert frame.samples.shape == (SMALL.length,)
        assert channel.can_output(frame.samples).all()
