"""Judging from a failed frame's SNR whether noise is to blame, when failed_frames.py finds no other cause.

The *equivalent* SNR is that of a flat, steady channel which would suit the decoder as well. A code's *need*
is the SNR at which 1 frame in 100 fails (margin.py).
"""

import math

from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.radio.diagnosis.evidence import FrameEvidence
from sparc_stream.radio.margin import need_of
from sparc_stream.radio.receiving.frame_statistics import snr_db_of

# Noise is not blamed if the SNR is this far above the code's need. One preamble gives the SNR to 0.6 dB.
_AMPLE_DB = 2.5
_BURSTY_DB = 1.0  # noise counts as bursty if its mean exceeds its harmonic mean by this much

_OTHER_SUSPECTS = (
    "lost samples, interference, another --channel or --pattern at the sender or, with the plain "
    "waveform, a frequency offset or a moving gain"
)


def snr_is_ample(code: CodeParameters, evidence: FrameEvidence) -> bool:
    """Both the mean SNR and the equivalent one must be ample, since the user is shown both."""
    noise = max(evidence.noise, evidence.equivalent_noise)
    return snr_db_of(noise) >= need_of(code, bool(evidence.signs)).snr_db + _AMPLE_DB


def noise_verdict(code: CodeParameters, evidence: FrameEvidence) -> str:
    """A sentence for the user, which compares the frame's SNR with the SNR that the code needs."""
    if evidence.signs and code.rate >= 1:
        return (
            "a sign carries less than one bit, so at any SNR this channel is too noisy for the rate "
            f"{code.rate:.4g}; give both ends --channel awgn, or lower the rate"
        )
    if math.isnan(evidence.noise):
        return "the channel is too noisy for this code, or is not as stated; or the codes differ"

    snr_db = snr_db_of(evidence.noise)
    equivalent_db = snr_db_of(evidence.equivalent_noise)
    measured = f"this frame's own estimate of the SNR is {snr_db:.1f} dB"
    if equivalent_db < snr_db - 0.05:  # half of the last digit shown
        measured += f", or {equivalent_db:.1f} dB with its uneven quality counted"
    if evidence.removed_share > 0.01:
        measured = f"interference took {evidence.removed_share:.0%} of the frame, and {measured}"
    need = need_of(code, bool(evidence.signs))
    needed = f"{need.snr_db:.1f} dB that the code needs"
    if need.basis != "measurement":
        needed += " in theory"

    # In order: noise in bursts, an SNR below the need, an SNR close to it, and an ample SNR. A need that is
    # only the capacity bound cannot show an SNR to be ample.
    is_ample = snr_is_ample(code, evidence)
    if snr_db_of(evidence.harmonic_noise) > snr_db + _BURSTY_DB and not is_ample:
        return f"{measured}, and its noise comes in bursts: suspect interference, or a signal that drops out"
    if min(snr_db, equivalent_db) < need.snr_db:
        return (
            f"{measured}: the channel is too noisy for the {needed}; raise the SNR, or lower the rate. "
            "If more signal does not raise it, suspect echoes or timing that the waveform cannot follow"
        )
    if not is_ample:
        return f"{measured}, which is close to the {needed}; raise the SNR, or lower the rate"
    if need.basis == "capacity":
        return (
            f"{measured}. If a sweep shows that to be enough for this outer code, suspect {_OTHER_SUSPECTS}"
        )
    return f"{measured}, which is ample. Suspect {_OTHER_SUSPECTS}"
