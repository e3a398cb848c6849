"""How a sink names the causes of the frames that fail.

Only a sink knows that a frame has failed, and only the receiver has measured the frame. So the receiver's
measurements travel in the frames' meta, and the sink hands them to `radio.diagnosis.failed_frames`.
"""

from collections.abc import Mapping

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.ports import EVIDENCE, OPENING
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.diagnosis.evidence import FrameEvidence


class FailureCauses:
    """Warns of each cause once, and keeps the latest cause in `cause`."""

    def __init__(self, faults: FaultLog) -> None:
        self.cause: str | None = None
        self._faults = faults

    def examine(self, code: CodeParameters, meta: Mapping[str, Array], failed: Array, what: str) -> None:
        """Name the cause for each failed frame, if the frames came through a `Demodulator`.

        `failed` has a value for each frame, which is not zero if the frame failed. `what` says what happened
        to such a frame, and begins each warning.
        """
        if EVIDENCE not in meta or OPENING not in meta:
            return
        # A link with no receiver starts faster without this import.
        from sparc_stream.radio.diagnosis.failed_frames import why_failed

        for frame in np.flatnonzero(failed):
            evidence = FrameEvidence(*meta[EVIDENCE][frame].tolist())
            self.cause = why_failed(code, evidence, meta[OPENING][frame])
            self._faults.warn(f"{what}: {self.cause}")
