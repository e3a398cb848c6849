"""The part that socket readers and writers share: a socket, and what is known about its other end."""

import time

import zmq

from sparc_stream.faults import Faults
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.runtime.sockets import OpenSocket, Options

_QUEUED_MESSAGES = 64
_LONELY_SECONDS = 3.0

_PARTNERS = {"pull": "PUSH", "sub": "PUB", "req": "REP", "push": "PULL", "pub": "SUB", "rep": "REQ"}


class Peer(OpenSocket):
    def __init__(self, endpoint: SocketEndpoint, kind: int, faults: Faults, options: Options) -> None:
        queues: Options = {zmq.SNDHWM: _QUEUED_MESSAGES, zmq.RCVHWM: _QUEUED_MESSAGES}
        super().__init__(
            endpoint.address, kind, {**queues, **options}, in_use_hint="; if the peer binds it, add ?connect"
        )
        self._endpoint, self._faults = endpoint, faults
        self._opened = time.monotonic()

    def explain_silence(self) -> None:
        """Name the likely mistake, once no peer has appeared for a while."""
        if self.watch.connections or time.monotonic() - self._opened < _LONELY_SECONDS:
            return
        address, partner = self._endpoint.address, _PARTNERS[self._endpoint.pattern]
        if self.watch.disconnections:
            self._faults.warn(
                f"the other end of {self._endpoint} is not a {partner} socket, or its keys differ"
            )
        elif address.bind:
            self._faults.warn(f"waiting for a {partner} socket to connect to {address}")
        else:
            self._faults.warn(f"nothing listens at {address}; if the peer connects too, add ?bind")
