"""The block that measures error rates, by comparing decided symbols with those that were sent."""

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
        unmatched: The number of frames that came on one input only, and so are not in the score.

    Example:
        >>> sink = SerSink(SparcCode(sections=4, section_size=16, rate=0.5))
        >>> sink.work(Frames([[3, 0, 15, 7]], sequence=[0]), reference=Frames([[3, 0, 15, 6]], sequence=[0]))
        >>> sink.score.ser, sink.score.ber
        (0.25, 0.0625)
    """

    def __init__(self, code: SparcCode) -> None:
        self._code = code
        port = symbols_of(code)
        subclass = type(self)
        if subclass.work is SerSink.work and subclass.take_reference is SerSink.take_reference:
            self.input = {"in": port, "reference": port}  # the runtime pairs these for `work`
        else:  # a subclass that overrides either method expects each input by itself, as in earlier releases
            self.input = port
            self.reference = port
        self._reset()

    def _reset(self) -> None:
        self.score = Score()
        self.unmatched = 0
        self._matcher = Matcher(["in", "reference"])  # for frames that the runtime has not paired
        self._causes = FailureCauses(FaultLog())

    def start(self) -> None:
        self._reset()

    def work(self, frames: Frames, reference: Frames | None = None) -> None:
        """Score the frames against `reference`.

        With no `reference`, they wait until `take_reference` brings the sent frames of the same numbers.
        """
        if reference is None:
            self._wait_for_pairs("in", frames)
        else:
            self._score_pairs(frames, reference)

    def take_reference(self, frames: Frames) -> None:
        self._wait_for_pairs("reference", frames)

    def _wait_for_pairs(self, port: str, frames: Frames) -> None:
        for pair in self._matcher.add(port, frames):
            self._score_pairs(pair["in"], pair["reference"])
        self.unmatched = self._matcher.unmatched

    def _score_pairs(self, frames: Frames, reference: Frames) -> None:
        counts = tally(reference.data, frames.data, frames.meta)
        self.score += Score.of(counts, self._code)
        wrong_sections = counts[:, 0]
        self._causes.examine(self._code, frames.meta, wrong_sections, "a frame is wrong")

    def finish(self) -> None:
        self._matcher.give_up()
        # If the runtime did the pairing, it has set `unmatched`, and our matcher has seen nothing.
        self.unmatched = max(self.unmatched, self._matcher.unmatched)

    def statistics(self) -> dict[str, Any]:
        return {
            "scores": {"reference": vars(self.score)},
            "unmatched_frames": self.unmatched,
            "failure_cause": self._causes.cause,
        }
