"""The worker's side of remote work: taking jobs from a dispatcher, and returning their results.

The command `sparc-stream worker` calls `serve`, and the dispatcher's own threads call `answer`. Every job
comes with the recipe for its block (see jobs.py), so any worker can do any job.
"""

import json
import time
from collections.abc import Callable
from typing import Any

import zmq

from sparc_stream.errors import SparcError, describe
from sparc_stream.formats.endpoint import Address
from sparc_stream.released import OLD_BATCH_MAGIC, OLD_READY
from sparc_stream.runtime.block import Block, batches
from sparc_stream.runtime.frames import Frames, join
from sparc_stream.runtime.remote import jobs
from sparc_stream.runtime.transport.connections import POLL_MS
from sparc_stream.runtime.transport.frame_messages import pack
from sparc_stream.runtime.transport.sockets import OpenSocket, Socket

Work = Callable[[bytes, Frames], Frames]  # from a job's recipe and its frames to its result
Build = Callable[[dict[str, Any]], Block]  # from a recipe to its block

_OTHER_RELEASE = "the stream runs another release of sparc-stream; install the same one at both ends"


def serve(address: Address, build: Build, patience: float) -> int:
    """Work for the dispatcher at `address` until the stream ends. Returns the number of frames processed.

    Raises `SparcError` after `patience` seconds with no connection to a dispatcher.
    """
    follower = _RecipeFollower(build)
    connection = OpenSocket(address, zmq.DEALER, jobs.OPTIONS)
    socket = connection.socket
    watch = connection.watch
    last_connected = time.monotonic()
    try:
        while watch.connected or time.monotonic() - last_connected < patience:
            newly_connected = watch.update()
            if newly_connected:  # to the dispatcher, each connection is a new worker
                socket.send_multipart([jobs.READY, jobs.PROTOCOL])
                socket.send_multipart(OLD_READY)  # draws a reply from an old release; see released.py
            if socket.poll(POLL_MS) and not answer(socket, follower.work):
                return follower.frames_done
            if watch.connected:
                last_connected = time.monotonic()
        refused = watch.disconnections > 0 and watch.connections == 0  # every handshake has failed
        cause = "it refused this worker; are the keys the same?" if refused else f"nothing for {patience:g} s"
        raise SparcError(f"no stream to work on at {address}: {cause}")
    finally:
        connection.close()


def answer(socket: Socket, work: Work) -> bool:
    """Wait for one message and act on it. Returns False once the stream has ended."""
    match socket.recv_multipart():
        case [jobs.REFUSED]:
            raise SparcError(_OTHER_RELEASE)
        case [jobs.JOB, _, _, header, *_] if header.startswith(OLD_BATCH_MAGIC):
            raise SparcError(_OTHER_RELEASE)
        case [jobs.JOB, ticket, recipe, *parts]:
            try:
                result = work(recipe, jobs.parse_batch(parts))
                reply = [jobs.DONE, ticket, *pack(result)]
            except Exception as error:
                reply = [jobs.FAILED, describe(error).encode(errors="replace")]
            socket.send_multipart(reply)
        case [jobs.BYE]:
            return False
    return True


class _RecipeFollower:
    """Does each job with the block that its recipe describes, and keeps that block for the next job."""

    def __init__(self, build: Build) -> None:
        self.frames_done = 0
        self._build = build
        self._recipe = b""
        self._block: Block | None = None

    def work(self, recipe: bytes, frames: Frames) -> Frames:
        self.frames_done += len(frames)
        if self._block is None or recipe != self._recipe:
            self._block = self._build(json.loads(recipe))
            self._recipe = recipe
        return join(list(batches(self._block.work(frames))))
