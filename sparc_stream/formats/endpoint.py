"""Parses the endpoints and addresses that users give to blocks and commands, such as `--in` and `--out`.

An *endpoint* is where a stream comes from or goes to: a file, `-` for standard input or output, or a ZeroMQ
socket such as `sub+tcp://127.0.0.1:5555?key=iq&tags`. There `sub` is the socket's *pattern*,
`tcp://127.0.0.1:5555` is its *address*, and its options follow the `?`.
"""

import ipaddress
import os
import re
from dataclasses import dataclass
from typing import ClassVar
from urllib.parse import unquote

from sparc_stream.errors import InputError

INPUT_PATTERNS = ("pull", "sub", "req")
OUTPUT_PATTERNS = ("push", "pub", "rep")

_SETTINGS = ("key", "keys", "vlen")  # the options that take a value; see `SocketEndpoint` and `Address`
_FLAGS = ("bind", "connect", "tags", "pdu", "swap_iq", "end")
_HIGHEST_PORT = 65535
_IPC_PATH_BYTES = 104  # the room for a path and its closing zero in a socket address, on macOS

# The host is an IPv6 address in brackets, a name or an IPv4 address, or a wildcard.
_HOST_PORT = re.compile(r"(?P<host>\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.-]+|\*):(?P<port>[0-9]{1,5}|\*)")
# A socket that is written without "tcp://", such as "sub+host:5555?tags", "host:5555" or ":5555".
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
        """Whether only this machine can reach the address."""
        transport, _, location = self.url.partition("://")
        return transport != "tcp" or is_loopback(location.rpartition(":")[0])


@dataclass(frozen=True)
class SocketEndpoint:
    """A ZeroMQ socket, with the options that say what its messages hold."""

    pattern: str  # one of INPUT_PATTERNS or OUTPUT_PATTERNS
    address: Address
    key: bytes = b""  # the topic of a pub or sub socket; unrelated to the address's CURVE `keys`
    tags: bool = False  # each message starts with GNU Radio's tag header
    pdu: bool = False  # each message is a PDU
    swap_iq: bool = False  # complex PDUs have the imaginary part first, as in GNU Radio 3.9 to 3.10.4
    end: bool = False  # an empty message marks the end of the stream
    vlen: int | None = None  # the vector length of the GNU Radio block at the other end

    # `PathEndpoint` has these attributes too, so that callers can read them from any `Endpoint`.
    is_socket: ClassVar[bool] = True
    is_file: ClassVar[bool] = False
    suffix: ClassVar[str] = ""

    def __str__(self) -> str:
        return f"{self.pattern}+{self.address}"

    @property
    def drops_unseen(self) -> bool:
        """Whether messages can be lost with nothing to show it.

        A pub socket drops what a slow subscriber cannot take, and only the offsets in tag headers reveal the
        gap.
        """
        return self.pattern == "sub" and not self.tags


class PathEndpoint(str):
    """The path of a file or a pipe, or "-". It has the attributes that callers read from any `Endpoint`."""

    is_socket = False
    tags = False
    pdu = False
    drops_unseen = False
    vlen = None

    @property
    def is_file(self) -> bool:
        """Whether the path is an existing regular file, which unlike a pipe can wait and be read twice."""
        return self != "-" and os.path.isfile(self)

    @property
    def suffix(self) -> str:
        """The extension in lower case, with its dot; or "" if there is none."""
        return os.path.splitext(self)[1].lower()


Endpoint = SocketEndpoint | PathEndpoint


def parse_address(text: str, *, bind: bool) -> Address:
    """Read `HOST:PORT`, `tcp://HOST:PORT` or `ipc://PATH`. A final `?keys=FILE` encrypts the connection."""
    url, _, query = text.partition("?")
    options = _parse_options(query, settings=("keys",), flags=())
    return _checked_address(url, bind, options.get("keys"))


def _checked_address(text: str, bind: bool, keys: str | None) -> Address:
    url = _with_transport(text)
    transport, _, location = url.partition("://")
    if transport == "ipc" and location.isprintable() and 0 < len(location.encode()) < _IPC_PATH_BYTES:
        return Address(url, bind, keys)
    host_and_port = _split_host_port(location)
    if transport != "tcp" or host_and_port is None:
        raise InputError(
            f"an address is HOST:PORT, tcp://HOST:PORT or ipc://PATH, got {text!r}; try 127.0.0.1:5555"
        )
    host, port = host_and_port
    if not bind and (host == "*" or port == 0):
        raise InputError(f"cannot connect to the wildcard in {url}; name the host and port, or bind")
    return Address(url.replace("//localhost:", "//127.0.0.1:"), bind, keys)  # ZeroMQ cannot bind to a name


def _split_host_port(text: str) -> tuple[str, int] | None:
    """Split HOST:PORT, or return None if the text has another form. The wildcard port `*` becomes 0."""
    match = _HOST_PORT.fullmatch(text)
    if match is None:
        return None
    port = 0 if match["port"] == "*" else int(match["port"])
    if port > _HIGHEST_PORT:
        return None
    return match["host"], port


def _parse_options(query: str, settings: tuple[str, ...], flags: tuple[str, ...]) -> dict[str, str]:
    """Map each option's name to its value, which is "" for a flag. Options are separated by & or a comma."""
    found = {}
    for option in re.split("[&,]", query):
        if not option:
            continue
        name, _, value = option.partition("=")
        is_setting = name in settings and value != ""
        if not is_setting and option not in flags:
            choices = [f"{setting}=..." for setting in settings] + list(flags)
            raise InputError(f"unknown socket option {option!r}; use {', '.join(choices)}")
        found[name] = unquote(value)
    return found


def parse_host_port(text: str) -> tuple[str, int]:
    """Read a web server's address, `HOST:PORT`, which may start with `tcp://` or `http://`.

    Returns the host and the port. Port 0 means any free port.
    """
    url = _with_transport(text.removeprefix("http://").removesuffix("/"))
    host_and_port = _split_host_port(url.removeprefix("tcp://"))
    if host_and_port is None:
        raise InputError(f"a dashboard's address is HOST:PORT, got {text!r}; try 127.0.0.1:8000")
    host, port = host_and_port
    if host == "*":
        return "0.0.0.0", port
    return host.strip("[]"), port


def _with_transport(text: str) -> str:
    """Complete a short address: the default transport is TCP, and the default host is 127.0.0.1."""
    if "://" in text:
        return text
    host, _, port = text.rpartition(":")
    if not host:
        host = "127.0.0.1"
    return f"tcp://{host}:{port}"


def is_loopback(host: str) -> bool:
    """Whether a host is this machine's loopback. "lo" is the interface's name, to which ZeroMQ can bind."""
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def parse_endpoint(where: str | os.PathLike[str], *, output: bool) -> Endpoint:
    """Read an endpoint: a socket, or else a path or "-".

    `output` says whether data will be written to the endpoint. As in GNU Radio, outputs bind and inputs
    connect by default. The default pattern is push for an output and pull for an input.
    """
    text = os.fspath(where)
    if not text or "\0" in text:
        raise InputError(f"an endpoint is a file, - or a socket, got {text!r}")
    if _names_a_socket(text):
        return _parse_socket(text, output)
    return PathEndpoint(text)


def _names_a_socket(text: str) -> bool:
    """A short form such as "host:5555" is a socket only if no file has that name."""
    if "://" in text:
        return True
    return not os.path.lexists(text) and _BARE_SOCKET.fullmatch(text) is not None


def _parse_socket(text: str, output: bool) -> SocketEndpoint:
    patterns = OUTPUT_PATTERNS if output else INPUT_PATTERNS
    default_pattern = patterns[0]
    address, _, query = text.partition("?")
    pattern = default_pattern
    if re.match(r"\w+\+", address):
        pattern, address = address.split("+", 1)
    if pattern not in patterns:
        role = "an output" if output else "an input"
        example = f"{default_pattern}+{address}"
        raise InputError(f"{role} socket starts with {'+, '.join(patterns)}+, got {text!r}; try {example}")

    options = _parse_options(query, _SETTINGS, _FLAGS)
    _check_options(options, pattern, text)
    bind = "bind" in options or (output and "connect" not in options)
    return SocketEndpoint(
        pattern,
        _checked_address(address, bind, options.get("keys")),
        key=options.get("key", "").encode(errors="replace"),
        tags="tags" in options,
        pdu="pdu" in options,
        swap_iq="swap_iq" in options,
        end="end" in options,
        vlen=int(options["vlen"]) if "vlen" in options else None,
    )


def _check_options(options: dict[str, str], pattern: str, text: str) -> None:
    """Refuse options that do not suit each other, or the pattern."""
    for first, second in [("bind", "connect"), ("tags", "pdu")]:
        if first in options and second in options:
            raise InputError(f"a socket takes {first} or {second}, not both, got {text!r}")
    if "key" in options and (pattern not in ("pub", "sub") or "pdu" in options):
        raise InputError(f"only pub and sub streams have a key, got {text!r}")
    if "swap_iq" in options and "pdu" not in options:
        raise InputError(f"swap_iq is for complex PDUs, got {text!r}")
    if "vlen" in options and ("pdu" in options or not re.fullmatch("[1-9][0-9]{0,5}", options["vlen"])):
        raise InputError(f"vlen is a stream block's vector length, from 1 to 999999, got {text!r}")


def parse_frames_endpoint(where: str, *, output: bool) -> SocketEndpoint:
    """Read the endpoint of a socket that carries our own messages of frames, and not GNU Radio's.

    Such a socket is push, pull, pub or sub, and takes none of the options that describe GNU Radio's messages.
    """
    found = parse_endpoint(where, output=output) if isinstance(where, str) else None
    if not isinstance(found, SocketEndpoint) or found.pattern in ("req", "rep"):
        example = "push or pub socket such as push" if output else "pull or sub socket such as pull"
        raise InputError(f"frames need a {example}+tcp://127.0.0.1:6000, got {where!r}")
    without_other_options = SocketEndpoint(found.pattern, found.address, found.key)
    if found != without_other_options:
        raise InputError(f"a socket for frames takes only bind, connect, key and keys, got {where!r}")
    return found
