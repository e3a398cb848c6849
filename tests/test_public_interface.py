"""What holds across the whole library: its imports, its reprs and its addresses."""

import pkgutil
import subprocess
import sys

import pytest

import sparc_stream
from sparc_stream import Awgn, Bec, SparcCode, blocks
from sparc_stream.formats.endpoint import parse_address, parse_endpoint, parse_host_port
from tests.support.helpers import SMALL, chain


def test_objects_say_what_they_are():
    for thing in (SMALL, SparcCode(96, 16, 0.7, 11, coupling="3,1,1,0.4,1.1"), Awgn(10), Bec(0.25)):
        assert repr(
            eval(repr(thing), {name: getattr(sparc_stream, name) for name in sparc_stream.__all__})
        ) == repr(thing)
    graph = chain(blocks.RandomSource(SMALL, 4), sink := blocks.SerSink(SMALL))
    assert "not started: random_source -> ser_sink" in repr(graph)
    graph.run()
    assert "frames=4" in repr(sink.score)
    assert "128 symbols" in repr(blocks.Encoder(SMALL))


def test_one_import_reaches_the_blocks_and_no_tests_are_inside_the_package():
    script = "import sparc_stream; print(sparc_stream.blocks.Encoder.__name__, sparc_stream.theory.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "Encoder",
        "sparc_stream.theory",
    ]
    assert not {"tests", "benchmarks"} & {
        module.name for module in pkgutil.iter_modules(sparc_stream.__path__)
    }


@pytest.mark.parametrize("text", ["127.0.0.1:7000", "tcp://127.0.0.1:7000", ":7000"])
def test_every_option_takes_the_same_addresses(text):
    assert parse_address(text, bind=True).url == "tcp://127.0.0.1:7000"
    assert parse_endpoint(text, output=True).address.url == "tcp://127.0.0.1:7000"
    assert parse_endpoint(f"pull+{text}", output=False).address.url == "tcp://127.0.0.1:7000"
    assert parse_host_port(text) == parse_host_port("http://127.0.0.1:7000/") == ("127.0.0.1", 7000)
