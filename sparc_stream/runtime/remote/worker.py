"""A worker: it takes jobs from a dispatcher, and keeps nothing between them."""

import functools
import json
import time
from collections.abc import Callable
from typing import Any

import zmq

from sparc_stream.errors import SparcError, describe
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.block import Block, batches
from sparc_stream.runtime.frames import Frames, join
from sparc_stream.runtime.remote import jobs
from sparc_stream.runtime.transport import wire
from sparc_stream.runtime.transport.connections import POLL_MS
from sparc_stream.runtime.transport.sockets import OpenSocket, Socket


def answer(socket: Socket, work: Callable[[bytes, Frames], Frames]) -> bool:
    """Wait for one message and act on it. Returns False once the stream has ended."""
    match socket.recv_multipart():
        case [jobs.JOB, ticket, recipe, header, data]:
            try:
                reply = [jobs.DONE, ticket, *wire.pack(work(recipe, wire.unpack([header, data])))]
            except Exception as error:
                reply = [jobs.FAILED, describe(error).encode(errors="replace")]
            socket.send_multipart(reply)
        case [jobs.BYE]:
            return False
    return True


def serve(address: Address, build: Callable[[dict[str, Any]], Block], patience: float) -> int:
    """Work until the stream ends, and return how many frames that was.

    Gives up after `patience` seconds with no dispatcher.
    """
    block_for = functools.lru_cache(1)(lambda recipe: build(json.loads(recipe)))
    done = 0

    def work(recipe: bytes, frames: Frames) -> Frames:
        nonlocal done
        done += len(frames)
        return join(list(batches(block_for(recipe).work(frames))))

    link, heard = OpenSocket(address, zmq.DEALER, jobs.OPTIONS), time.monotonic()
    try:
        while time.monotonic() - heard < patience or link.watch.connected:
            if link.watch.update():  # to the dispatcher, each connection is a new worker
                link.socket.send(jobs.READY)
            if link.socket.poll(POLL_MS) and not answer(link.socket, work):
                return done
            if link.watch.connected:
                heard = time.monotonic()
        refused = link.watch.disconnections and not link.watch.connections
        cause = "it refused this worker; are the keys the same?" if refused else f"nothing for {patience:g} s"
        raise SparcError(f"no stream to work on at {address}: {cause}")
    finally:
        link.close()
