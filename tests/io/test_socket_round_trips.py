"""Our socket writer against our socket reader: every pattern, restarts, keys and ipc paths."""

import socket

import pytest

from sparc_stream import BlockError, blocks
from sparc_stream.runtime.transport.keys import write_keys
from tests.support.helpers import SMALL, chain, eventually, figures, free_address, started
from tests.support.small_link import DATA, receiver, sender
from tests.support.socket_readers import reading


@pytest.mark.parametrize(("ours", "theirs"), [("", ""), ("connect", "bind")])
@pytest.mark.parametrize(
    ("out", "into", "options", "settings"),
    [
        ("push", "pull", "", {}),
        ("push", "pull", "tags", {"framing": "tag", "sample_type": "int16"}),
        ("push", "pull", "pdu", {"framing": "pdu"}),
        ("pub", "sub", "", {"sample_type": "int8"}),
        ("pub", "sub", "key=iq,tags", {"framing": "aligned"}),
        ("pub", "sub", "pdu,swap_iq", {"sample_type": "complex64"}),
        ("rep", "req", "", {"sample_type": "complex64"}),
        ("rep", "req", "tags", {"sample_type": "sc16"}),
        ("rep", "req", "pdu", {"sample_type": "sc16"}),
    ],
)
def test_every_pattern_both_ways_round(out, into, options, settings, ours, theirs):
    address = free_address()
    sink = blocks.ByteSink(SMALL)
    with started(receiver(f"{into}+{address}?{options},{theirs}", sink, **settings)):
        sender(f"{out}+{address}?{options},{ours}", **settings).run()
        eventually(lambda: sink.shortfall is None)
    assert sink.data == DATA


@pytest.mark.parametrize(("out", "into"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_the_sender_may_restart(out, into):
    address = free_address()
    sink = blocks.ByteSink(SMALL)
    with started(receiver(f"{into}+{address}?tags", sink)) as graph:
        for count in (1, 2, 3):
            sender(f"{out}+{address}?tags").run()
            eventually(lambda count=count: sink.data == count * DATA)
    assert figures(graph, "sample_source")["gaps"] == 2


@pytest.mark.parametrize(("out", "into"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_the_receiver_may_restart(out, into):
    address = free_address()
    with started(
        chain(
            blocks.PatternSource(SMALL), blocks.Encoder(SMALL), blocks.SampleSink(SMALL, f"{out}+{address}")
        )
    ):
        for _ in range(2):
            sink = blocks.PatternSink(SMALL)
            with started(receiver(f"{into}+{address}", sink)):
                eventually(lambda sink=sink: sink.score.frames > 50)
            assert sink.score.frame_errors == 0


def test_with_keys_only_their_holder_gets_data_out(tmp_path):
    address = free_address()
    sink = blocks.ByteSink(SMALL)
    write_keys(tmp_path / "ours")
    write_keys(tmp_path / "theirs")
    with started(sender(f"push+{address}?keys={tmp_path / 'ours'}")):
        for options in ("", f"?keys={tmp_path / 'theirs'}"):
            with reading(f"pull+{address}{options}") as reader:
                assert eventually(lambda: reader.read() or reader.faults.counts["disconnections"]) == 1
        with started(receiver(f"pull+{address}?keys={tmp_path / 'ours'}", sink)):
            eventually(lambda: sink.data == DATA)


def test_binding_an_ipc_address_spares_a_file_and_a_live_socket_but_not_a_dead_one(tmp_path):
    (tmp_path / "file").write_text("precious")
    with pytest.raises(BlockError, match="would be deleted"):
        sender(f"push+ipc://{tmp_path}/file").run()
    assert (tmp_path / "file").read_text() == "precious"

    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(tmp_path / "s"))
    address = f"ipc://{tmp_path}/s"
    sink = blocks.ByteSink(SMALL)
    with started(sender(f"push+{address}")):
        with pytest.raises(BlockError, match="in use"):
            sender(f"push+{address}", b"other").run()
        with started(receiver(f"pull+{address}", sink)):
            eventually(lambda: sink.data == DATA)
