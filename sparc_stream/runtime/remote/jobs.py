"""The messages between a dispatcher and its workers; docs/reference/formats.md specifies them.

The first part of each message is one of the words below, and the comment on a word lists the further parts.

Terms:
    job: One batch of frames for a worker to process.
    ticket: A job's serial number in the stream.
    recipe: The JSON from which a worker builds the block that does the job.
"""

from collections.abc import Sequence

import zmq

from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.transport.frame_messages import parse_frames
from sparc_stream.runtime.transport.sockets import Options

PROTOCOL = b"2"  # the version of these messages; raise it with any change to them

# From a worker
READY = b"ready"  # then the worker's PROTOCOL
DONE = b"done"  # then the ticket, and the parts of the resulting batch
FAILED = b"failed"  # then the reason

# From the dispatcher
JOB = b"job"  # then the ticket, the recipe, and the parts of a batch
PING = b"ping"  # needs no answer: sending it fails if the worker has gone
REFUSED = b"refused"  # the worker has another PROTOCOL
BYE = b"bye"  # the stream has ended

TICKET_BYTES = 8  # a ticket is sent as a little-endian unsigned integer

# The socket options of both ends, with times in milliseconds. Heartbeats come from ZeroMQ's own thread, so a
# busy worker stays connected, while a frozen process is disconnected and loses its jobs.
OPTIONS: Options = {zmq.HEARTBEAT_IVL: 1000, zmq.HEARTBEAT_TIMEOUT: 5000, zmq.MAXMSGSIZE: 2**29}


def parse_batch(parts: Sequence[bytes]) -> Frames:
    """The frames in a job or in its result."""
    frames = parse_frames(parts).frames
    if frames is None:
        raise InputError("a job or its result must hold frames, got the end of a stream")
    return frames
