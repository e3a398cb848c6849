"""State evolution applied to one particular code: its section error rate (SER), and a warning of failure.

*State evolution* is a recursion that predicts the GAMP decoder's errors for a very long code. A code's
*threshold* is the highest rate at which that recursion predicts success.
"""

import warnings

from sparc_stream.channels.base import Channel
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import RateWarning
from sparc_stream.theory.evolution import Ensemble
from sparc_stream.theory.transitions import FixedPoints

_STUCK_SER = 0.01  # a predicted SER of this or more means that the decoder stalls


def predicted_ser(code: CodeParameters, channel: Channel) -> float:
    """Predict a code's section error rate under GAMP, by state evolution.

    Args:
        code: The code. A code with an outer code or the direct operator raises `InputError`, since state
            evolution does not describe those.
        channel: The channel.

    Returns:
        The section error rate at which the iteration comes to rest, for a very long code of the same
        structure and rate.

    Example:
        >>> from sparc_stream import Bec, SparcCode
        >>> [round(predicted_ser(SparcCode(512, 64, rate), Bec(0.1)), 1) for rate in (0.6, 0.8)]
        [0.0, 0.5]
    """
    return Ensemble.of(code, channel).limit(code.rate).ser


def warn_about_rate(code: CodeParameters, channel: Channel) -> None:
    """Issue a `RateWarning` if the code's rate is above its predicted threshold. `link` calls this.

    A rate above the channel's capacity gets no warning here, because the decoder warns of that itself.
    """
    above = f"the rate {code.rate:.4g} is above"
    if not code._has_theory or code.rate > channel.capacity():
        return
    if code.coupling or code.power:
        ser = predicted_ser(code, channel)
        if ser < _STUCK_SER:
            return
        problem = f"{above} this code's predicted threshold on {channel}; expect an SER near {ser:.2g}"
    else:
        threshold = FixedPoints(channel, code.section_size, code.signed).r_gamp
        if threshold is None or code.rate <= threshold:
            return
        problem = f"{above} GAMP's predicted threshold on {channel}, {threshold:.4g}; expect frames to fail"
    warnings.warn(problem, RateWarning, stacklevel=2)
