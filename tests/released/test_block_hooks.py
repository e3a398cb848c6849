"""The members that `Block` and `Sink` had in the first release."""

import numpy as np
import pytest

from sparc_stream import Block, Port, Sink, blocks, parse_channel
from tests.support.helpers import SMALL, chain

ROWS = np.arange(1200, dtype=np.float32).reshape(300, 4)


def test_a_block_shows_only_what_its_author_needs():
    """The API reference lists a class's own members."""
    assert not {"listen", "recipe", "record", "serve"} & set(vars(Block))


def test_a_released_subclass_may_call_the_hooks_that_it_overrides():
    class Counting(blocks.GampDecoder):
        def record(self, batch_meta):
            super().record(batch_meta)
            seen.append(len(batch_meta["converged"]))

        def serve(self, takers):
            super().serve(takers)
            seen.extend(takers)

    seen, sink = [], blocks.ArraySink()
    decoder = Counting(SMALL, parse_channel("awgn:20dB"))
    chain(blocks.RandomSource(SMALL, 3), blocks.Encoder(SMALL), decoder, sink).run()
    assert seen == [sink, 3]
    assert decoder.statistics()["scores"]["blind"]["frames"] == 3
    assert Block().listen is None
    with pytest.raises(NotImplementedError, match="other workers"):
        Block().recipe()


def test_a_block_may_use_the_hooks_names_for_something_else():
    class Recorder(Block):
        listen = "to the radio"
        serve = True
        recipe = "soup"

        def work(self, frames):
            return frames

        def record(self, path):
            raise AssertionError("this is no hook")

    sink = blocks.ArraySink()
    chain(blocks.ArraySource(ROWS), Recorder(), sink).run()
    assert len(sink.data) == 300


def test_the_first_releases_hooks_are_still_called():
    class Recording(Block):
        recorded = 0

        def work(self, frames):
            return frames

        def record(self, meta):
            self.recorded += len(meta["born"])

    class EveryThird(Block):
        def work(self, frames):
            return frames[frames.sequence % 3 == 2]

    class Comparing(Sink):
        reference = Port()
        frames = references = 0

        def work(self, frames):
            self.frames += len(frames)

        def take_reference(self, frames):
            self.references += len(frames)

    middle, sink = Recording(), Comparing()
    chain(blocks.ArraySource(ROWS), middle, EveryThird(), sink).run()
    assert (middle.recorded, sink.frames, sink.references) == (300, 100, 300)
