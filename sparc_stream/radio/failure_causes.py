"""Why a frame failed, in words, from what the receiver noted about it."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.soft import Awgn, Bpsk
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.notes import Note, Symptom
from sparc_stream.theory.prediction import predicted_ser

TRACKED = "use --waveform pilots or ofdm at both ends"
TONE = "a tone at {size:+.4f} of the signal rate interferes; notch it out, tune away, or send more power"

_AMPLE_DB = 2.5  # above the code's need, to clear noise of blame: one preamble gives the SNR to 0.6 dB
_RESCALE = "give --channel bpsk, which finds their scale"
_CAUSES: dict[float, str] = {
    Symptom.UNDETECTED: "its preamble was not found: the SNR is too low, or the frequency offset too large",
    Symptom.CUT_SHORT: "its last {size:.0f} samples did not come; flush them through with encode --tail",
    Symptom.UNSIGNED: "the samples look unsigned, as rtl_sdr writes them; give --type cu8",
    Symptom.SIGNED: "the samples look signed, as a HackRF writes them; give --type cs8",
    Symptom.FOREIGN: "its pilots do not match. The sender uses a different code, so give both ends the same "
    "--code; or else samples were lost, the sample rates differ, or the phase moves far too fast",
    Symptom.WEAK: "the signal spans only a few steps of the converter; raise the receiver's gain",
    Symptom.TONE: TONE,
    Symptom.COMPLEX: "the samples are complex, and are being read as real; give --type {complex_type}",
    Symptom.CLIPPED: "{size:.1%} of the samples are clipped; lower the radios' gain, or encode's --amplitude",
    Symptom.FLATTENED: "the signal's peaks are flattened, by clipping or by an AGC that moves the gain from "
    "sample to sample; lower encode's --amplitude, or slow the AGC. Or the sender uses --channel bpsk",
    Symptom.DC: f"there is a DC offset of {{size:.2g}} times the signal's rms; remove it, or {TRACKED}",
    Symptom.TURNING: f"a frequency offset or a carrier loop turns the phase during each frame; {TRACKED}, "
    "with no carrier loop",
    Symptom.MOVING_GAIN: f"the gain moves by {{size:.1f}} dB within a frame; turn any AGC off, or {TRACKED}",
    Symptom.RESTLESS: "the gain or the phase moves too fast to follow; slow any AGC, remove any carrier "
    "loop, or raise the sample rate",
    Symptom.SMALL_LLRS: f"the LLRs are scaled too small; {_RESCALE}",
    Symptom.LARGE_LLRS: f"the LLRs are scaled too large; {_RESCALE}",
    Symptom.LEVEL: "the signal's amplitude is about {size:.3g}; give that as --gain",
}


class FailureCauses:
    """Warns of each cause once, and keeps the latest."""

    def __init__(self, faults: FaultLog) -> None:
        self.cause: str | None = None
        self._faults = faults

    def examine(self, code: CodeParameters, meta: Mapping[str, Array], failed: Array, what: str) -> None:
        """Name the cause for each `failed` frame that a receiver has examined. `what` happened to them."""
        for frame in np.flatnonzero(failed) if "symptom" in meta else ():
            self.cause = self._cause(code, Note(*meta["symptom"][frame].tolist()), meta["snr_db"][frame])
            self._faults.warn(f"{what}: {self.cause}")

    def _cause(self, code: CodeParameters, note: Note, snr_db: float) -> str:
        if note.symptom in _CAUSES:
            complex_type = {1.0: "cs8", 2.0: "cs16"}.get(note.size, "complex64")  # by a number's bytes
            return _CAUSES[note.symptom].format(size=note.size, complex_type=complex_type)
        if note.signs and code.rate >= 1:
            return (
                "a sign carries less than one bit, so at any SNR this channel is too noisy for the rate "
                f"{code.rate:.4g}; give both ends --channel awgn, or lower the rate"
            )
        if math.isnan(snr_db):
            return "the channel is too noisy for this code, or is not as stated; or the codes differ"
        measured = f"this frame's own estimate of the SNR is {snr_db:.1f} dB"
        if note.worth_db < snr_db - 1:
            measured += f", which echoes, fades or gain steps make worth {note.worth_db:.1f} dB"
        ample = _decodes(code, bool(note.signs), round(min(max(note.worth_db - _AMPLE_DB, -60), 60)))
        if ample is None:
            return (
                f"{measured}. Theory cannot say whether that is enough for this outer code; a sweep can. "
                "If it is, suspect lost samples, interference, or echoes that the waveform cannot follow"
            )
        if ample:
            return (
                f"{measured}, which is ample. Suspect lost samples, interference, another --channel or "
                "--pattern at the sender or, with the plain waveform, a frequency offset or a moving gain"
            )
        return (
            f"{measured}: the channel is too noisy for this code; raise the SNR, or lower the rate. "
            "If more signal does not raise it, suspect echoes or timing that the waveform cannot follow"
        )


@functools.lru_cache(64)
def _decodes(code: CodeParameters, signs: bool, decibels: int) -> bool | None:
    """Whether the code works at this SNR; None if nothing is known."""
    channel = (Bpsk if signs else Awgn)(10 ** (decibels / 10))
    if not code.outer:
        return predicted_ser(code, channel) * code.sections < 0.01
    for name in preset_names():
        if load_code(PRESETS / f"{name}.toml") == code and not signs:
            return channel.capacity() >= parse_channel(preset_measurement(name).channel).capacity()
    return False if code.rate > channel.capacity() else None
