"""A worker that meets a stream of the first two releases."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from sparc_stream import SparcError
from sparc_stream.blocks.any_decoder import from_recipe
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.runtime.remote.worker import serve
from tests.support.helpers import PATIENCE, free_address, peer


def test_a_worker_leaves_an_old_stream_with_an_error_and_does_not_fail_the_job():
    address = free_address()
    with ThreadPoolExecutor(1) as pool, peer(zmq.ROUTER, address) as old_dispatcher:
        serving = pool.submit(serve, parse_address(address, bind=False), from_recipe, 5)
        old_dispatcher.recv_multipart()  # the greeting that names a protocol, which it would ignore
        worker, *greeting = old_dispatcher.recv_multipart()
        assert greeting == [b"ready"]
        old_dispatcher.send_multipart([worker, b"job", bytes(8), b"{}", b"SPF1" + bytes(8), b""])
        with pytest.raises(SparcError, match="runs another release"):
            serving.result(PATIENCE)
        assert not old_dispatcher.poll(100)  # `failed` would end its stream
