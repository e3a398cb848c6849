"""The messages between a dispatcher and its workers; docs/formats.md has the layout."""

import zmq

from sparc_stream.runtime.transport.sockets import Options

READY, JOB, DONE, FAILED, PING, BYE = b"ready", b"job", b"done", b"failed", b"ping", b"bye"

# Heartbeats come from ZeroMQ's own thread, so a slow worker keeps its job and a frozen one loses it.
OPTIONS: Options = {zmq.HEARTBEAT_IVL: 1000, zmq.HEARTBEAT_TIMEOUT: 5000, zmq.MAXMSGSIZE: 2**29}
