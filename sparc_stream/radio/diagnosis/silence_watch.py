"""Saying why, now and then, for as long as samples arrive and no frame is found.

The `Demodulator` block feeds a `SilenceWatch`, which decides when to warn. silent_streams.py finds the cause.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.excerpts import Excerpt, Excerpts
from sparc_stream.radio.diagnosis.sample_rates import StatedRates
from sparc_stream.radio.diagnosis.silent_streams import why_silent, why_unknown
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.waveforms.base import Waveform

_NO_FRAME = "samples are arriving but no frame is found"


class SourceSamples(NamedTuple):
    """Stretches of a stream as its source read them, before any block changed them."""

    excerpts: list[Excerpt]
    rates: StatedRates


class SilenceWatch:
    """Keeps samples until the first frame comes, and warns of the likely reason why none has.

    A wrong sample type or rate shows best in the samples as they were read. `source_samples` returns such
    samples, and is None unless the source is in this process.
    """

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        marking: Marking,
        faults: FaultLog,
        source_samples: Callable[[], SourceSamples] | None,
    ) -> None:
        self._waveforms = waveforms
        self._marking = marking
        self._faults = faults
        self._source_samples = source_samples
        self._excerpts = Excerpts()
        self._latest = np.empty(0)  # the latest chunk of the signal, passing over any that is much shorter
        self._bytes_heard = 0
        # The first warning waits for four frames of 4-byte values, with 4096 values each for a preamble. Each
        # later warning waits for four times as many bytes.
        self._explain_after_bytes = 16 * (waveforms[0].code.length + 4096)

    def hear(self, signal: Array) -> bool:
        """Take samples that gave no frame. Returns whether it is time to `explain` again."""
        self._excerpts.add(signal, SAMPLE_TYPES[signal.dtype.name])
        self._bytes_heard += signal.nbytes
        if len(signal) >= len(self._latest) // 2:
            self._latest = signal
        if self._bytes_heard <= self._explain_after_bytes:
            return False
        self._explain_after_bytes = 4 * self._bytes_heard
        return True

    def explain(self, sample_rate: float | None) -> None:
        """Warn of the likeliest cause. `sample_rate` is the demodulator's, in hertz, if it is known."""
        if self._bytes_heard == 0 or self._marking.framing in ("pdu", "aligned"):
            return
        if self._marking.framing == "tag":
            self._faults.warn(f"{_NO_FRAME}: no usable {self._marking.tag_key!r} tag came")
            return
        excerpts, rates = self._least_processed_samples(sample_rate)
        if self._faults.counts["unknown_frames"]:
            cause = why_unknown(excerpts, self._waveforms, rates)
        else:
            cause = why_silent(excerpts, self._waveforms, rates, self._latest[len(self._latest) // 2 :])
        if cause:
            self._faults.warn(f"{_NO_FRAME}: {cause}")

    def _least_processed_samples(self, sample_rate: float | None) -> SourceSamples:
        if self._source_samples:
            from_source = self._source_samples()
            if from_source.excerpts:
                return from_source
        return SourceSamples(self._excerpts.take(), StatedRates(sample_rate))

    def withdraw_warning(self) -> None:
        """Clear the warning once a frame has come, since the sender had merely not begun."""
        if self._faults.latest.startswith(_NO_FRAME):
            self._faults.latest = ""
