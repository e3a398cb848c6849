"""How a sink names the causes of the frames that fail."""

from collections.abc import Mapping

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import EVIDENCE, OPENING
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.diagnosis.evidence import FrameEvidence


class FailureCauses:
    """Warns of each cause once, and keeps the latest."""

    def __init__(self, faults: FaultLog) -> None:
        self.cause: str | None = None
        self._faults = faults

    def examine(self, code: CodeParameters, meta: Mapping[str, Array], failed: Array, what: str) -> None:
        """Name the cause for each `failed` frame that came through a receiver.

        `what` says what happened to those frames, and begins each warning.
        """
        if EVIDENCE not in meta or OPENING not in meta:
            return
        # A link with no receiver starts faster without this import.
        from sparc_stream.radio.diagnosis.failed_frames import why_failed

        for frame in np.flatnonzero(failed):
            evidence = FrameEvidence(*meta[EVIDENCE][frame].tolist())
            self.cause = why_failed(code, evidence, meta[OPENING][frame])
            self._faults.warn(f"{what}: {self.cause}")
