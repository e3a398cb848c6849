"""Keys for ZeroMQ's CURVE encryption, which an address turns on with `?keys=FILE`.

`sparc-stream keygen` writes a TOML file with two secret keys: the *server's*, for the end that binds, and the
*client's*, for every end that connects. All ends hold the same file, and derive the public keys from it.
The server admits no client with any other key.
"""

import os
import tomllib
from dataclasses import dataclass
from typing import Any

import zmq

from sparc_stream.base.files import PathLike, named_errors, read_text
from sparc_stream.errors import InputError

_VERSION = 1
_KEY_CHARACTERS = 40  # in ZeroMQ's Z85 encoding
_LONGEST_FILE = 2**12  # bytes
_OWNER_ONLY = 0o600


@dataclass(frozen=True, repr=False)
class Keys:
    """The secret keys of the end that binds and of the ends that connect."""

    server: bytes
    client: bytes

    def secure(self, socket: zmq.Socket[bytes], server: bool) -> Any:
        """Turn on encryption for a socket that has not yet been bound or connected.

        For a server, this returns the thread that checks the clients' keys, which the caller must stop when
        it closes the socket. For a client it returns None.
        """
        secret = self.server if server else self.client
        socket.curve_secretkey = secret
        socket.curve_publickey = zmq.curve_public(secret)
        if not server:
            socket.curve_serverkey = zmq.curve_public(self.server)
            return None
        from zmq.auth.thread import ThreadAuthenticator  # slow to import

        socket.curve_server = True
        authenticator = ThreadAuthenticator(socket.context)
        authenticator.configure_curve_callback(credentials_provider=self)
        authenticator.start()
        return authenticator

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client with this public key may connect. pyzmq's authenticator requires this name."""
        return key == zmq.curve_public(self.client)


def write_keys(path: PathLike) -> None:
    """Make a new key file that only its owner can read."""
    lines = ["# sparc-stream CURVE keys. Keep this file secret.", f"version = {_VERSION}"]
    for end in ("server", "client"):
        _public, secret = zmq.curve_keypair()
        lines.append(f"{end} = '{secret.decode()}'")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY)
    except FileExistsError:
        raise InputError(f"{path} exists already, and links may depend on it; choose another name") from None
    try:
        with named_errors(path), open(descriptor, "w") as file:
            file.write("\n".join(lines) + "\n")
    except OSError:
        os.unlink(path)
        raise


def load_keys(path: PathLike) -> Keys:
    text = read_text(path, "the key file", _LONGEST_FILE)
    try:
        fields = tomllib.loads(text)
        keys = Keys(fields["server"].encode(), fields["client"].encode())
        _check_key(keys.server)
        _check_key(keys.client)
        if fields["version"] == _VERSION:
            return keys
    except (ValueError, KeyError, AttributeError, RecursionError, zmq.ZMQError):
        pass
    raise InputError(f"{path} is not a version {_VERSION} key file; make one with sparc-stream keygen")


def _check_key(key: bytes) -> None:
    if len(key) != _KEY_CHARACTERS:
        raise ValueError("a key has the wrong length")
    zmq.curve_public(key)  # raises an error unless the key is valid Z85
