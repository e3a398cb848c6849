"""Error rates against a reference branch."""

from typing import Any

from sparc_stream.blocks.ports import symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.faults import Faults
from sparc_stream.radio.postmortem import Postmortem
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.matching import Matcher
from sparc_stream.scores import Score, tally


class SerSink(Sink):
    """Count errors. In: decided symbols. Reference: the symbols sent, matched by sequence number.

    sink = SerSink(code); ...; graph.run(); sink.score.ser
    """

    def __init__(self, code: SparcCode) -> None:
        self.input = self.reference = symbols_of(code)
        self.score = Score()
        self._code = code
        self._matcher, self._postmortem = Matcher(), Postmortem(code, Faults())

    @property
    def unmatched(self) -> int:
        """Frames that came on one input only, and so are not in the score."""
        return self._matcher.unmatched

    def work(self, frames: Frames) -> None:
        for decided, sent in self._matcher.add(0, frames):
            self._count(decided, sent)

    def take_reference(self, frames: Frames) -> None:
        for decided, sent in self._matcher.add(1, frames):
            self._count(decided, sent)

    def finish(self) -> None:
        self._matcher.give_up()

    def statistics(self) -> dict[str, Any]:
        return {
            "scores": {"reference": vars(self.score)},
            "unmatched_frames": self.unmatched,
            "failure_cause": self._postmortem.cause,
        }

    def _count(self, decided: Frames, sent: Frames) -> None:
        counts = tally(sent.data, decided.data, decided.meta)
        self.score += Score.of(counts, self._code)
        self._postmortem.examine(decided.meta, counts[:, 0], "a frame is wrong")
