"""Endpoints as text: a file, `-`, or a socket such as `sub+tcp://127.0.0.1:5555?key=iq&tags`."""

import ipaddress
import os
import re
from dataclasses import dataclass
from typing import ClassVar
from urllib.parse import unquote

from sparc_stream.errors import InputError

INPUT_PATTERNS = ("pull", "sub", "req")
OUTPUT_PATTERNS = ("push", "pub", "rep")

_FLAGS = ("bind", "connect", "tags", "pdu", "swap_iq", "end")
_HOST_PORT = re.compile(r"(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.-]+|\*):([0-9]{1,5}|\*)")
_BARE_SOCKET = re.compile(
    r"((pull|sub|req|push|pub|rep)\+[^/]*|\[[0-9a-fA-F:.]+\]|[\w.-]*|\*):[0-9]{1,5}(\?.*)?"
)


@dataclass(frozen=True)
class Address:
    """Where a socket binds or connects, and the file of CURVE keys that it uses, if any."""

    url: str
    bind: bool
    keys: str | None = None

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        transport, _, place = self.url.partition("://")
        return transport != "tcp" or is_loopback(place.rpartition(":")[0])


@dataclass(frozen=True)
class SocketEndpoint:
    pattern: str
    address: Address
    key: bytes = b""
    tags: bool = False
    pdu: bool = False
    swap_iq: bool = False
    end: bool = False
    vlen: int | None = None

    def __str__(self) -> str:
        return f"{self.pattern}+{self.address}"

    is_socket: ClassVar[bool] = True
    is_file: ClassVar[bool] = False
    suffix: ClassVar[str] = ""

    @property
    def drops_unseen(self) -> bool:
        """Whether messages can be lost with nothing to show it."""
        return self.pattern == "sub" and not self.tags


class PathEndpoint(str):
    """A file, a pipe or "-". It answers the questions that a socket does."""

    is_socket = False
    tags = False
    pdu = False
    drops_unseen = False
    vlen = None

    @property
    def is_file(self) -> bool:
        """Whether it is a file that exists, and so can wait and be read twice. A pipe or a socket is live."""
        return self != "-" and os.path.isfile(self)

    @property
    def suffix(self) -> str:
        return os.path.splitext(self)[1].lower()


Endpoint = SocketEndpoint | PathEndpoint


def parse_address(text: str, *, bind: bool) -> Address:
    """Read `HOST:PORT`, `tcp://HOST:PORT` or `ipc://PATH`, with `?keys=FILE` if the link is to be private."""
    url, _, query = text.partition("?")
    return _address(url, bind, _options(query, ("keys",), ()).get("keys"))


def _address(text: str, bind: bool, keys: str | None) -> Address:
    transport, _, place = (url := _with_transport(text)).partition("://")
    if transport == "ipc" and place.isprintable() and 0 < len(place.encode()) < 104:
        return Address(url, bind, keys)
    match = _HOST_PORT.fullmatch(place)
    if transport != "tcp" or match is None or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(
            f"an address is HOST:PORT, tcp://HOST:PORT or ipc://PATH, got {text!r}; try 127.0.0.1:5555"
        )
    if not bind and ("*" in match.groups() or int(match[2]) == 0):
        raise InputError(f"cannot connect to the wildcard in {url}; name the host and port, or bind")
    return Address(url.replace("//localhost:", "//127.0.0.1:"), bind, keys)  # ZeroMQ binds to no names


def _options(query: str, settings: tuple[str, ...], flags: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for option in filter(None, re.split("[&,]", query)):
        name, _, value = option.partition("=")
        if option not in flags and not (name in settings and value):
            choices = [f"{setting}=..." for setting in settings] + list(flags)
            raise InputError(f"unknown socket option {option!r}; use {', '.join(choices)}")
        found[name] = unquote(value)
    return found


def parse_host_port(text: str) -> tuple[str, int]:
    """Read a web server's address: as for `parse_address`, or with `http://`. Port 0 is any free one."""
    place = _with_transport(text.removeprefix("http://").removesuffix("/")).removeprefix("tcp://")
    match = _HOST_PORT.fullmatch(place)
    if match is None or (port := 0 if match[2] == "*" else int(match[2])) > 65535:
        raise InputError(f"a dashboard's address is HOST:PORT, got {text!r}; try 127.0.0.1:8000")
    return "0.0.0.0" if match[1] == "*" else match[1].strip("[]"), port


def _with_transport(text: str) -> str:
    """TCP needs no prefix, and the loopback address need not be written."""
    if "://" in text:
        return text
    return f"tcp://{text}" if text.rpartition(":")[0] else f"tcp://127.0.0.1:{text.removeprefix(':')}"


def is_loopback(host: str) -> bool:
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def parse_endpoint(where: str | os.PathLike[str], *, output: bool) -> Endpoint:
    """A socket, or else a path or "-". As in GNU Radio, outputs bind and inputs connect unless told."""
    text = os.fspath(where)
    if not text or "\0" in text:
        raise InputError(f"an endpoint is a file, - or a socket, got {text!r}")
    if "://" not in text and (os.path.lexists(text) or not _BARE_SOCKET.fullmatch(text)):
        return PathEndpoint(text)
    patterns, role = (OUTPUT_PATTERNS, "an output") if output else (INPUT_PATTERNS, "an input")
    head, _, query = text.partition("?")
    pattern, address = head.split("+", 1) if re.match(r"\w+\+", head) else (patterns[0], head)
    if pattern not in patterns:
        example = f"{patterns[0]}+{address}"
        raise InputError(f"{role} socket starts with {'+, '.join(patterns)}+, got {text!r}; try {example}")
    options = _options(query, ("key", "keys", "vlen"), _FLAGS)
    for first, second in [("bind", "connect"), ("tags", "pdu")]:
        if first in options and second in options:
            raise InputError(f"a socket takes {first} or {second}, not both, got {text!r}")
    if "key" in options and (pattern not in ("pub", "sub") or "pdu" in options):
        raise InputError(f"only pub and sub streams have a key, got {text!r}")
    if "swap_iq" in options and "pdu" not in options:
        raise InputError(f"swap_iq is for complex PDUs, got {text!r}")
    vlen = options.get("vlen")
    if vlen and ("pdu" in options or not re.fullmatch("[1-9][0-9]{0,5}", vlen)):
        raise InputError(f"vlen is a stream block's vector length, from 1 to 999999, got {text!r}")
    bind = "bind" in options or (output and "connect" not in options)
    key = options.get("key", "").encode(errors="replace")
    place, flags = (
        _address(address, bind, options.get("keys")),
        {flag: flag in options for flag in _FLAGS[2:]},
    )
    return SocketEndpoint(pattern, place, key, **flags, vlen=int(vlen) if vlen else None)


def parse_frames_endpoint(where: str, *, output: bool) -> SocketEndpoint:
    """A socket for whole frames, which has none of GNU Radio's options."""
    found = parse_endpoint(where, output=output) if isinstance(where, str) else None
    if not isinstance(found, SocketEndpoint) or found.pattern in ("req", "rep"):
        example = "push or pub socket such as push" if output else "pull or sub socket such as pull"
        raise InputError(f"frames need a {example}+tcp://127.0.0.1:6000, got {where!r}")
    if found != SocketEndpoint(found.pattern, found.address, found.key):
        raise InputError(f"a socket for frames takes only bind, connect, key and keys, got {where!r}")
    return found
