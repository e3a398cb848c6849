"""Saying why, now and then, for as long as samples arrive and no frame is found."""

from collections.abc import Callable, Sequence

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.excerpts import Excerpt, Excerpts
from sparc_stream.radio.diagnosis.causes import why_silent, why_unknown
from sparc_stream.radio.diagnosis.sample_rates import StatedRates
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.waveforms.base import Waveform

_NO_FRAME = "samples are arriving but no frame is found"

EarlierSamples = tuple[list[Excerpt], StatedRates]


class SilenceWatch:
    """`earlier` gives the samples as they were read, before any block changed them, if it has them."""

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        marking: Marking,
        faults: FaultLog,
        earlier: Callable[[], EarlierSamples],
    ) -> None:
        self._waveforms = waveforms
        self._marking = marking
        self._faults = faults
        self._earlier = earlier
        self._excerpts = Excerpts()
        self._latest = np.empty(0)  # or an earlier piece, if that one is very short
        self._bytes = 0
        self._patience = 16 * (waveforms[0].code.length + 4096)  # in bytes

    def hear(self, signal: Array) -> bool:
        """Take samples that gave no frame, and say whether it is time to explain that again."""
        self._excerpts.add(signal, SAMPLE_TYPES[signal.dtype.name])
        self._bytes += signal.nbytes
        self._latest = signal if len(signal) >= len(self._latest) // 2 else self._latest
        if self._bytes <= self._patience:
            return False
        self._patience = 4 * self._bytes
        return True

    def explain(self, sample_rate: float | None) -> None:
        if not self._bytes or self._marking.framing in ("pdu", "aligned"):
            return
        if self._marking.framing == "tag":
            self._faults.warn(f"{_NO_FRAME}: no usable {self._marking.tag_key!r} tag came")
            return
        excerpts, rates = self._earlier()
        if not excerpts:
            excerpts, rates = self._excerpts.take(), StatedRates(sample_rate)
        if self._faults.counts["unknown_frames"]:
            cause = why_unknown(excerpts, self._waveforms, rates)
        else:
            cause = why_silent(excerpts, self._waveforms, rates, self._latest[len(self._latest) // 2 :])
        if cause:
            self._faults.warn(f"{_NO_FRAME}: {cause}")

    def end(self) -> None:
        """A frame has come, so the sender had merely not begun."""
        if self._faults.latest.startswith(_NO_FRAME):
            self._faults.latest = ""
