"""Error rates against a reference branch."""

from typing import Any

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.failures import FailureCauses
from sparc_stream.blocks.support.ports import symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.execution.matching import Matcher
from sparc_stream.runtime.frames import Frames
from sparc_stream.scores import Score, tally


class SerSink(Sink):
    """Count section, frame and bit errors. In: decided symbols. Reference: the symbols that were sent.

    If the reference input is not connected, it is fed by the source at the head of the chain.

    Args:
        code: The code.

    Attributes:
        score: The counts so far, as a `Score`.
        unmatched: The frames that came on one input only, and so are not in the score.

    Example:
        >>> sink = SerSink(SparcCode(sections=4, section_size=16, rate=0.5))
        >>> sink.work(Frames([[3, 0, 15, 7]], sequence=[0]), reference=Frames([[3, 0, 15, 6]], sequence=[0]))
        >>> sink.score.ser, sink.score.ber
        (0.25, 0.0625)
    """

    def __init__(self, code: SparcCode) -> None:
        self._code, port = code, symbols_of(code)
        self.input = {"in": port, "reference": port}
        if (type(self).work, type(self).take_reference) != (SerSink.work, SerSink.take_reference):
            self.input = self.reference = port  # such a subclass expects each input by itself
        self._reset()

    def _reset(self) -> None:
        self.score, self.unmatched = Score(), 0
        self._unpaired, self._causes = Matcher(["in", "reference"]), FailureCauses(FaultLog())

    def start(self) -> None:
        self._reset()

    def work(self, frames: Frames, reference: Frames | None = None) -> None:
        """With no `reference`, the frames wait for theirs to come to `take_reference`."""
        if reference is None:
            return self._pair("in", frames)
        counts = tally(reference.data, frames.data, frames.meta)
        self.score += Score.of(counts, self._code)
        self._causes.examine(self._code, frames.meta, counts[:, 0], "a frame is wrong")

    def take_reference(self, frames: Frames) -> None:
        self._pair("reference", frames)

    def _pair(self, port: str, frames: Frames) -> None:
        for pair in self._unpaired.add(port, frames):
            SerSink.work(self, *pair.values())
        self.unmatched = self._unpaired.unmatched

    def finish(self) -> None:
        self._unpaired.give_up()
        self.unmatched = max(self.unmatched, self._unpaired.unmatched)

    def statistics(self) -> dict[str, Any]:
        figures = {"unmatched_frames": self.unmatched, "failure_cause": self._causes.cause}
        return {"scores": {"reference": vars(self.score)}, **figures}
