"""Endpoints and addresses, as users write them."""

from pathlib import Path

import pytest

from sparc_stream import InputError
from sparc_stream.formats.endpoint import Address, SocketEndpoint, parse_endpoint, parse_host_port


def test_paths_sockets_and_web_addresses_are_parsed():
    url = "tcp://127.0.0.1:5555"
    assert parse_endpoint(Path("a b?.bin"), output=False) == "a b?.bin"
    assert parse_endpoint(f"pull+{url}", output=False) == SocketEndpoint("pull", Address(url, False))
    assert parse_endpoint("push+tcp://localhost:5555", output=True) == SocketEndpoint(
        "push", Address(url, True)
    )
    assert parse_endpoint(f"sub+{url}?bind,key=i%26q&tags", output=False) == SocketEndpoint(
        "sub", Address(url, True), b"i&q", tags=True
    )
    assert [parse_host_port(text) for text in ("8000", ":1", "[::1]:0")] == [
        ("127.0.0.1", 8000),
        ("127.0.0.1", 1),
        ("::1", 0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("push+tcp://127.0.0.1:1", "an input socket starts with pull"),
        ("pull+tcp://127.0.0.1", "tcp://HOST:PORT"),
        ("pull+tcp://127.0.0.1:99999", "tcp://HOST:PORT"),
        ("pull+tcp://*:1", "wildcard"),
        ("pull+tcp://127.0.0.1:1?tag", "unknown socket option 'tag'"),
        ("pull+tcp://127.0.0.1:1?key=a", "only pub and sub"),
        ("pull+tcp://127.0.0.1:1?tags,pdu", "not both"),
    ],
)
def test_bad_endpoints_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_endpoint(text, output=False)
