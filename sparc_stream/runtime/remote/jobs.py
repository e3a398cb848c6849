"""The messages between a dispatcher and its workers; docs/formats.md specifies them.

The first part of each message is one of the words below. A job is one batch of frames. Its ticket is its
place in the stream, and its recipe is the JSON from which a worker builds the block.
"""

from collections.abc import Sequence

import zmq

from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.transport.frame_messages import parse_frames
from sparc_stream.runtime.transport.sockets import Options

PROTOCOL = b"2"  # raise it with any change to these messages

# From a worker
READY = b"ready"  # then the worker's PROTOCOL
DONE = b"done"  # then the ticket, and the parts of the resulting batch
FAILED = b"failed"  # then the reason

# From the dispatcher
JOB = b"job"  # then the ticket, the recipe, and the parts of a batch
PING = b"ping"  # needs no answer: sending it fails if the worker has gone
REFUSED = b"refused"  # the worker has another PROTOCOL
BYE = b"bye"

TICKET_BYTES = 8  # little-endian

# Heartbeats come from ZeroMQ's own thread, so a slow worker keeps its job and a frozen one loses it.
OPTIONS: Options = {zmq.HEARTBEAT_IVL: 1000, zmq.HEARTBEAT_TIMEOUT: 5000, zmq.MAXMSGSIZE: 2**29}


def parse_batch(parts: Sequence[bytes]) -> Frames:
    """The frames in a job or in its result."""
    frames = parse_frames(parts).frames
    if frames is None:
        raise InputError("a job or its result must hold frames, got the end of a stream")
    return frames
